"""The soc_video simulator: a ring of caching satellites over a street of users."""

import math

import numpy as np

from satcache_env.caching.look_up import HERE, MISSED, arrivals_of, topology_of
from satcache_env.caching.per_request import PerRequestCaches, per_request_caches
from satcache_env.caching.store import holder_table
from satcache_env.caching.users_caches import UsersCaches
from satcache_env.caching.window import Requests, ranked
from satcache_env.core.arrays import Array
from satcache_env.core.caching_world import CachingWorld
from satcache_env.core.contract import Contract
from satcache_env.core.memory import require_memory
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.percentiles import DelayHistogram
from satcache_env.core.world import both_ways
from satcache_env.scenarios.soc_video.audience import Audience, plan_episode
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.digests import Digests
from satcache_env.scenarios.soc_video.features import FEATURES, log_share, per_request
from satcache_env.scenarios.soc_video.service import (
    DELAY_MS,
    HITS,
    LOCAL_HITS,
    VIDEOS,
    Slot,
    build_links,
    marginal_savings,
    serve,
    video_delays,
)
from satcache_env.scenarios.soc_video.step import REWARDS, Plain, Ring, Rules, conclude, receive, step
from satcache_env.scenarios.soc_video.street import attach, build_street, radio


class RingWorld(CachingWorld):
    central_reads = (*CachingWorld.central_reads, "rates")
    offers = (*CachingWorld.offers, "per_request", "ring")
    source_names = ("own", "ring", "ground")

    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        self.plan = plan_episode(config)
        ring = config.satellites
        items = self.plan.videos * config.stride
        fewest, most = config.segment_range
        self.most_items = min(config.capacity_segments // (fewest if config.stride == 1 else 1), items)
        units_per_video = (math.ceil(fewest / config.chunk) + config.stride) / 2
        misses = math.ceil(config.requests_per_slot / ring * units_per_video)
        candidates = config.candidates or min(self.most_items + misses, items)
        self.most_cached = self.most_items if candidates > self.most_items or candidates >= items else candidates // 2
        require_memory(
            {
                "videos": items * (12 * ring + 32) + config.videos * config.regions * 48,
                "capacity_mb or candidates": ring * candidates * len(FEATURES) * 12,
                "max_cycles": self.plan.slots * ring * 120,
                "requests_per_slot": config.requests_per_slot * config.stride * 64,
            }
        )
        self.street = build_street(config, self.plan.slots)
        self.radio = radio(config, self.street)
        self.links = build_links(config, self.street)
        self.topology = topology_of(np.roll(self.hops().argsort(axis=1, kind="stable"), -1, axis=1))  # nearest first
        self.hops_in_order = np.sort(self.hops()[0])[1:]
        self.reach = (self.links.saving_ms[:, self.hops_in_order] >= 0).sum(
            axis=1
        )  # [size]: those that beat the ground
        # A reward of 1 is about what serving every request from its access satellite would save.
        typical_ms = (fewest + most) / 2 * self.links.segment_kbit / config.feeder_rate_mbps
        self.reward_per_ms = 1 / (config.requests_per_slot * typical_ms)
        self.shared_reward = config.own_reward == "team"
        self.contract = Contract(
            scenario="soc_video",
            preset=preset,
            settings=config,
            agents=tuple(f"sat_{i}" for i in range(ring)),
            candidates=candidates,
            feature_names=FEATURES,
            action="scores",
            max_cycles=self.plan.slots,
            items=items,
            state_size=4 * ring + 1,
        )
        self.rules = Rules(
            reward=REWARDS.index(config.own_reward),
            reward_per_ms=self.reward_per_ms,
            load=config.requests_per_slot / ring,
            stride=config.stride,
            chunk=config.chunk,
            most_cached=self.most_cached,
            per_request=per_request(config),
        )

    def _start(self, seed: int) -> None:
        config = self.config
        self.audience = Audience(config, self.plan, self.street, seed)
        capacity = np.full(config.satellites, config.capacity_segments)
        self._empty(capacity, self.audience.unit_sizes, self.most_items)
        self.per_request = per_request_caches(config.caching, self.caches, config.slot_s)
        self.digests = Digests(config, self.contract.items)
        self.latest = np.zeros((config.satellites, 5))  # `serve`'s totals for the last slot
        self.totals = np.zeros((config.satellites, 5))  # and for all slots after the warm-up
        self.measured = self.written = 0
        self.histogram = DelayHistogram()
        where = self.street.positions, self.audience.places, self.audience.zone
        ring = Ring(self.rules, self.caches, self.window, self.digests.counts, self.links, self.radio, *where)
        self.ring = ring.plain()
        self._show(np.zeros(0))
        self.observations = np.zeros((*self.window.items.shape, len(FEATURES)), np.float32)  # nothing but padding

    def _advance(self, actions: Array) -> Array:
        users, videos = self.audience.next_slot(self.cycle)
        weights = tuple(self.digests.advance())
        self.observations = self._into["observations"] if self._into else np.empty_like(self.observations)
        outputs = weights, self._blank_infos(), self.observations
        if self.per_request:
            stepped = self._step_per_request(self.per_request, users, videos, outputs)
        else:
            stepped = step(self.ring, ranked(self.window, actions), self.cycle, users, videos, *outputs)
        written, satellites, requests, self.latest, self.delays_ms, rewards = stepped
        if self.cycle >= self.plan.warmup_slots:
            self.totals += self.latest
            self.measured += len(videos)
            self.written += written
            self.histogram.add(self.delays_ms)
        self.asked = (users, videos, satellites)
        self.requests = Requests(*requests)
        return rewards

    def _step_per_request(
        self, caches: PerRequestCaches | UsersCaches, users: Array, videos: Array, outputs: Plain
    ) -> Plain:
        """`step`, for caches that change with each request. Only the access satellite's cache hears of a request."""
        slot, satellites = receive(self.ring, self.cycle, users, videos)
        receivers, items = self.units_asked(satellites, videos)
        reach = self.reach[self.sizes(items)]
        found = caches.serve(self.topology, arrivals_of(receivers, items, reach), self.cycle, self._miss_ms)
        caches.sort_stored()
        holder = np.where(found == HERE, receivers, self.topology.neighbours[receivers, np.maximum(found, 0)])
        self.found = (found != MISSED).astype(np.uint64) << holder.astype(np.uint64)  # as a row of `holders`
        masks = self.found[np.argsort(receivers, kind="stable")]
        numbered = slot.requests._replace(items=np.arange(len(items), dtype=np.int32))  # each has holders of its own
        saved_ms, totals = serve(slot._replace(requests=numbered), masks[:, None], self.links)
        rewards = conclude(self.ring, self.cycle, slot, saved_ms, totals, *outputs)
        delays_ms = video_delays(slot, saved_ms, self.links, self.config.stride)
        return caches.written, satellites, slot.requests, totals, delays_ms, rewards

    def _miss_ms(self, satellite: int, where: int, size: int) -> float:
        saving_ms = self.links.saving_ms[size, self.hops_in_order[where]] if where >= 0 else 0
        return float(self.links.ground_ms[size] - saving_ms)

    def units_asked(self, satellites: Array, videos: Array) -> tuple[Array, Array]:
        """Requests for videos as requests for cached units, still in time order: the satellite and item of each."""
        request, unit = np.nonzero(self.caches.size.reshape(-1, self.config.stride)[videos])
        return satellites[request], (videos[request] * self.config.stride + unit).astype(np.int32)

    def next_slot(self, cycle: int) -> Slot:
        """Draw a slot's requests and attach them, without serving them."""
        return receive(self.ring, cycle, *self.audience.next_slot(cycle))[0]

    def rates(self, items: Array) -> Array:
        """Every satellite's digest of these items: see `Digests.rates`."""
        return self.digests.rates(items, self.street.positions[self.cycle])

    def true_rates(self, cycle: int) -> Array:
        """Expected requests in a slot, [video so far, satellite], under the popularity of the latest one drawn."""
        audience = self.audience
        config = self.config
        everyone = np.arange(audience.users, dtype=np.int32)
        satellite = attach(self.street.positions[cycle], audience.places, everyone, self.radio).satellite
        crowd = np.bincount(satellite * config.regions + audience.region, minlength=config.satellites * config.regions)
        asking = crowd.reshape(config.satellites, -1) * (config.requests_per_slot / audience.users)
        return audience.demand.popularity().T @ asking.T

    def describe(self, items: Array) -> tuple[Array, Array]:
        rates = self.rates(items)
        sizes = self.caches.size[items]
        worth = self.links.ground_ms[sizes] * self.reward_per_ms
        stakes = (rates.mean(axis=2) * worth[:, None]).astype(np.float32)
        log_share(rates.reshape(-1), self.rules.per_request)
        size = np.broadcast_to((sizes / self.config.chunk).astype(np.float32)[:, None, None], (*stakes.shape, 1))
        return np.concatenate([size, rates, np.roll(rates[..., :1], -1, axis=1)], axis=2), stakes

    def relations(self) -> Array:
        """Whether the holder is the satellite itself, whether it is within the hop limit, and its distance."""
        hops = self.hops()
        return np.stack([hops == 0, hops <= self.config.hop_limit, 2 * hops / len(hops)], axis=2).astype(np.float32)

    def hops(self) -> Array:
        """[satellite, satellite], the shorter way round."""
        ring = np.arange(self.config.satellites)
        return np.minimum((ring[:, None] - ring) % len(ring), (ring - ring[:, None]) % len(ring))

    def marginal_rewards(self, items: Array) -> Array:
        rows = self.rows(items, self.requests.items)
        holders = self.caches.holders[items, 0]
        return marginal_savings(self.requests, rows, holders, self.links) * self.reward_per_ms

    def outcomes(self) -> Outcomes:
        """A video that is cached in parts has the source of its first."""
        _, videos, here = self.asked
        stride = self.config.stride
        receivers, units = self.units_asked(here, videos)
        held = holder_table(self.found[:, None], self.config.satellites) if self.per_request else self.held(units)
        sizes = self.sizes(units)
        hops = np.where(held, self.hops()[receivers], self.config.satellites).min(axis=1)
        source = np.where(self.links.saving_ms[sizes, hops] < 0, 2, hops > 0)
        first = np.flatnonzero(units % stride == 0)
        hit = np.add.reduceat(sizes * (source < 2), first) / np.add.reduceat(sizes, first)
        delays_ms = np.empty(len(here))
        delays_ms[np.argsort(here, kind="stable")] = self.delays_ms
        return Outcomes(here, videos, source[first], hit, delays_ms, self.cycle > self.plan.warmup_slots)

    def edge_index(self) -> Array:
        """The ring."""
        return both_ways(*np.nonzero(self.hops() == 1))

    def state(self) -> Array:
        """Each satellite's load, hit ratio, local hit ratio and place in the orbit; then the episode's progress."""
        videos = self.latest[:, VIDEOS]
        positions = self.street.positions[self.cycle]
        ratios = self.latest[:, [HITS, LOCAL_HITS]] / np.maximum(videos, 1)[:, None]
        along = np.arctan2(positions[:, 1], positions[:, 0]) / (2 * np.pi) + 0.5
        each = np.column_stack([videos / self.config.requests_per_slot, ratios, along])
        return np.clip(np.append(each, self.cycle / self.plan.slots), 0, 1).astype(np.float32)

    def metrics(self) -> dict[str, float]:
        mean = (self.totals.sum(axis=0) / (self.measured or math.nan)).tolist()
        return {
            "requests": self.measured,
            "hit_ratio": mean[HITS],
            "delay_ms": mean[DELAY_MS],
            "local_hit_ratio": mean[LOCAL_HITS],
            "cache_writes_mb": self.written * self.config.segment_mb,
        } | self.histogram.metrics()
