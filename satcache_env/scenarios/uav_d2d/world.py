"""The uav_d2d simulator: UAVs and devices, unlike in capacity and reach, fill their caches for one cell."""

import math

import numpy as np

from satcache_env.caching.window import Requests, grouped, keep_best
from satcache_env.cell.geometry import Crowd, on_circle
from satcache_env.core.arrays import Array
from satcache_env.core.caching_world import CachingWorld
from satcache_env.core.contract import Contract
from satcache_env.core.memory import require_memory
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.percentiles import DelayHistogram
from satcache_env.core.settings import whole
from satcache_env.core.world import both_ways
from satcache_env.scenarios.uav_d2d.config import Config
from satcache_env.scenarios.uav_d2d.features import FEATURES, Tastes, observe, squash
from satcache_env.scenarios.uav_d2d.preference import draw_preferences, draw_requests
from satcache_env.scenarios.uav_d2d.service import BACKHAUL, DEVICE, OWN, UAV, marginal_savings, serve
from satcache_env.scenarios.uav_d2d.sources import find_sources, require_working_links


class UavWorld(CachingWorld):
    offers = (*CachingWorld.offers, "uav_cell")
    source_names = ("own", "device", "uav", "backhaul", "macro")

    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        self.warmup_slots = whole(config.max_cycles * config.warmup_share)
        agents = config.uavs + config.users
        reach = min(config.d2d_range_m / config.radius_m, 1) ** 2
        require_memory({"users or items": agents * config.items * 200, "d2d_range_m": config.users**2 * reach * 150})
        require_working_links(config)
        self.most_cached = config.items
        self.everything = np.arange(config.items, dtype=np.int32)
        offers = np.tile(self.everything, agents)
        self.offered = Requests(np.arange(agents + 1) * config.items, offers, np.ones_like(offers))
        self.contract = Contract(
            scenario="uav_d2d",
            preset=preset,
            settings=config,
            agents=(*(f"uav_{i}" for i in range(config.uavs)), *(f"user_{i}" for i in range(config.users))),
            candidates=config.items,
            feature_names=FEATURES,
            action="scores",
            max_cycles=config.max_cycles,
            items=config.items,
            state_size=config.uavs + 6,
        )

    def _start(self, seed: int) -> None:
        config = self.config
        placing, liking, pairing, self.rng = np.random.default_rng(seed).spawn(4)
        self.crowd = Crowd(config.users, config.radius_m, config.walk_speed_mps * config.slot_s, placing)
        self.disturber = (
            np.arange(config.users) + pairing.integers(1, max(config.users, 2), config.users)
        ) % config.users
        self.topics, self.preference = draw_preferences(config, liking)
        self.cumulative = self.preference.cumsum(axis=1)
        self.tastes = Tastes(config.users, self.topics)
        capacity = np.repeat([config.uav_capacity_items, config.user_capacity_items], [config.uavs, config.users])
        self._empty(np.minimum(capacity, config.items), np.ones(config.items), config.items)
        self.counts = np.zeros((config.users, config.items))
        self.asked = np.zeros((config.users, 0), np.int32)
        self.ways = np.zeros((config.users, 0), np.int8)
        self.by_way = np.zeros(5, np.int64)
        self.delay_ms = 0.0
        self.written = 0
        self.histogram = DelayHistogram()
        self._locate(0)
        self.last_sources = self.sources
        # A reward of 1 is about what serving every request from its own device would save.
        self.reward_per_ms = 1 / (self.sources.network_ms.sum() * config.requests_per_user)
        self._observe(np.zeros(0), self.held(self.everything))

    def _locate(self, cycle: int) -> None:
        config = self.config
        circle_m = config.uav_circle_share * config.radius_m
        self.uavs = on_circle(config.uavs, circle_m, config.uav_speed_mps * config.slot_s * cycle / (circle_m or 1))
        self.sources = find_sources(config, self.crowd.positions, self.uavs, self.disturber)

    def next_slot(self, cycle: int) -> None:
        """Draw `asked` [user, request], to be served from `last_sources`, and move everyone on to the next slot."""
        self.asked = draw_requests(self.cumulative, self.rng.random((self.config.users, self.config.requests_per_user)))
        self.last_sources = self.sources
        self.last_places = (self.crowd.positions, self.uavs)
        if self.config.moves:
            self.crowd.walk()
            self._locate(cycle + 1)

    def _advance(self, actions: Array) -> Array:
        written = keep_best(self.caches, self.window, actions)
        uavs = self.config.uavs
        self.next_slot(self.cycle)
        held = self.held(self.everything)
        asked = self.asked
        sources = self.last_sources
        saved_ms, self.ways = serve(sources, held, asked)
        self.delays_ms = (sources.network_ms[:, None] - saved_ms).ravel()
        if self.cycle >= self.warmup_slots:
            self.by_way += np.bincount(self.ways.ravel(), minlength=5)
            self.delay_ms += float(self.delays_ms.sum())
            self.histogram.add(self.delays_ms)
            self.written += written

        users = np.arange(len(asked)).repeat(asked.shape[1])
        np.add.at(self.counts, (users, asked.ravel()), 1)
        passed = np.flatnonzero((self.ways == UAV) | (self.ways == BACKHAUL))  # a UAV receives these too
        receivers = np.append(sources.uav[users[passed]], users + uavs)
        self.requests, order = grouped(receivers, np.append(asked.ravel()[passed], asked), self.caches)
        earned = np.append(np.zeros(len(passed)), saved_ms * self.reward_per_ms)[order]
        self._observe(earned, held)
        return np.full(len(self.contract.agents), earned.sum())

    def _observe(self, earned: Array, held: Array) -> None:
        self._show(earned, self.offered)
        self.estimates = self.tastes.estimate(self.counts)
        self.observations = observe(self.window, self.caches, held, self.sources, self.estimates)

    def popularity(self) -> Array:
        """The true chance that a request anywhere in the cell is for each item."""
        return self.preference.mean(axis=0)

    def describe(self, items: Array) -> tuple[Array, Array]:
        config = self.config
        own, taste, cell, evidence = self.estimates
        shares = np.stack(np.broadcast_arrays(own[:, items].T, taste[:, items].T, cell[items, None]), axis=2)
        features = np.full((len(items), len(self.contract.agents), 4), evidence, np.float32)
        features[:, config.uavs :, :3] = squash(shares, config.items)
        worth = self.sources.network_ms * config.requests_per_user * self.reward_per_ms
        stakes = np.zeros(features.shape[:2], np.float32)  # a UAV asks for nothing
        stakes[:, config.uavs :] = (shares @ [0.1, 0.85, 0.05] * evidence + (1 - evidence) / config.items / 10) * worth
        return features, stakes

    def relations(self) -> Array:
        """The share of the user's delay that the holder would save."""
        sources = self.sources
        agents = len(self.contract.agents)
        user = np.arange(self.config.users).repeat(np.diff(sources.start))
        relations = np.zeros((agents, agents, 1))
        relations[user + sources.uavs, sources.holder, 0] = sources.saving_ms / sources.network_ms[user]
        return relations.astype(np.float32)

    def marginal_rewards(self, items: Array) -> Array:
        counts = np.zeros(self.counts.shape)
        np.add.at(counts, (np.arange(len(counts))[:, None], self.asked), self.reward_per_ms)
        return marginal_savings(self.last_sources, self.held(self.everything), counts)[items]

    def outcomes(self) -> Outcomes:
        users = np.arange(self.config.users).repeat(self.asked.shape[1]) + self.config.uavs
        ways = self.ways.ravel()
        return Outcomes(users, self.asked.ravel(), ways, ways <= UAV, self.delays_ms, self.cycle > self.warmup_slots)

    def edge_index(self) -> Array:
        """Each user's links to its UAV and to the devices that can serve it."""
        users = np.arange(self.config.users).repeat(np.diff(self.sources.start))
        return both_ways(users + self.sources.uavs, self.sources.holder)

    def state(self) -> Array:
        """The share of users on each UAV, the share of the last slot's requests that took each way, and progress."""
        load = np.bincount(self.sources.uav + 1, minlength=self.config.uavs + 1)[1:] / self.config.users
        ways = np.bincount(self.ways.ravel(), minlength=5) / max(self.ways.size, 1)
        return np.concatenate([load, ways, [self.cycle / self.max_cycles]]).astype(np.float32)

    def metrics(self) -> dict[str, float]:
        requests = int(self.by_way.sum())
        shares = (self.by_way / (requests or math.nan)).tolist()
        return {
            "requests": requests,
            "hit_ratio": int(self.by_way[: UAV + 1].sum()) / (requests or math.nan),
            "delay_ms": self.delay_ms / (requests or math.nan),
            "local_hit_ratio": shares[OWN],
            "d2d_hit_ratio": shares[DEVICE],
            "uav_hit_ratio": shares[UAV],
            "cache_writes_mb": self.written * self.config.item_mbit / 8,
        } | self.histogram.metrics()
