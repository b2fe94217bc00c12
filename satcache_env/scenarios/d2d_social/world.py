"""The d2d_social simulator. Agent 0 is the macro cell, and the others are the small cells."""

import math

import numpy as np

from satcache_env.caching.look_up import HERE, arrivals_of, topology_of
from satcache_env.caching.per_request import per_request_caches
from satcache_env.caching.window import Requests, by_candidate, grouped, keep_best
from satcache_env.core.arrays import Array
from satcache_env.core.caching_world import CachingWorld
from satcache_env.core.contract import Contract
from satcache_env.core.memory import require_memory
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.percentiles import percentiles_of
from satcache_env.core.settings import whole
from satcache_env.core.world import both_ways
from satcache_env.demand.slots import plan_slots
from satcache_env.scenarios.d2d_social.audience import Audience, Slot
from satcache_env.scenarios.d2d_social.config import Config
from satcache_env.scenarios.d2d_social.devices import DEVICE, MACRO, ORIGIN, OWN, SMALL
from satcache_env.scenarios.d2d_social.digests import Digests
from satcache_env.scenarios.d2d_social.features import FEATURES, demand_features, observe
from satcache_env.scenarios.d2d_social.people import Friendships, read_facts


class SocialWorld(CachingWorld):
    central_reads = (*CachingWorld.central_reads, "last_slot", "users", "graph", "item_features")
    offers = (*CachingWorld.offers, "per_request", "social_cell")
    source_names = ("own", "device", "small", "macro", "origin")

    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        self.plan = plan_slots(config)
        if self.plan.trace and (config.user_table or config.friends):
            # The seed places users by their number. With tables about them, that must not tell who is yet to come.
            self.plan = self.plan._replace(trace=self.plan.trace.with_users_by_name())
        trace = self.plan.trace
        stations = config.small_cells + 1
        self.given = read_facts(config, trace) if trace else None
        items = trace.item_count if trace else config.items + whole(self.plan.slots * config.new_items_per_slot)
        users = (trace.user_count if trace else 0) or config.users
        self.capacity = min(config.capacity_items, items)
        candidates = config.candidates or min(self.capacity + config.requests_per_slot, items)
        self.most_cached = self.capacity if candidates > self.capacity or candidates >= items else candidates // 2
        require_memory(
            {
                "items or new_items_per_slot": items * (24 * stations + 4 * config.categories + 100),
                "capacity_items or requests_per_slot": stations * (candidates * 200 + config.requests_per_slot * 10),
                "users": users * (16 * stations + 60 * config.friends_per_user + 60 * config.categories + 4000),
                "d2d_range_m": users**2 * min(config.d2d_range_m / config.radius_m, 1) ** 2 * 100,
            }
        )
        self.delays_ms = np.array([0, config.d2d_ms, config.small_ms, config.macro_ms, config.origin_ms], float)
        macro_above = np.append(-1, np.zeros(config.small_cells, int))
        self.topology = topology_of(macro_above[:, None], parent=macro_above)
        self.reward_per_ms = 1 / (config.requests_per_slot * config.origin_ms)
        self.contract = Contract(
            scenario="d2d_social",
            preset=preset,
            settings=config,
            agents=("macro_0", *(f"small_{i}" for i in range(config.small_cells))),
            candidates=candidates,
            feature_names=FEATURES,
            action="scores",
            max_cycles=self.plan.slots,
            items=items,
            state_size=stations + 6,
        )

    def _start(self, seed: int) -> None:
        stations = len(self.contract.agents)
        items = self.contract.items
        if self.config.demand:  # each seed has a trace of its own
            self.given = read_facts(self.config, self.plan.trace)
        self.audience = Audience(self.config, self.plan, items, self.given, seed)
        self._empty(np.full(stations, self.capacity), np.ones(items), self.capacity)
        self.per_request = per_request_caches(self.config.caching, self.caches, self.config.slot_s)
        self.digests = Digests(self.audience.facts, stations)
        self.slot = Slot(*np.zeros((4, 0), np.int32))
        self.by_tier = np.zeros(5, np.int64)
        self.written = 0
        self._observe(0, self.requests)

    def _advance(self, actions: Array) -> Array:
        self.last_places = self.audience.crowd.positions
        slot = self.audience.next_slot(self.cycle)
        onward = np.flatnonzero(slot.tier == ORIGIN)
        items = slot.item[onward]
        cells = slot.cell[onward]
        in_small, in_macro, written = self._look_up(actions, cells, items)
        slot.tier[onward] = tiers = np.where(in_small, SMALL, np.where(in_macro, MACRO, ORIGIN))
        if self.cycle >= self.plan.warmup_slots:
            self.by_tier += np.bincount(slot.tier, minlength=5)
            self.written += written
        self.slot = slot
        self.digests.record(slot)

        # A small cell receives its users' requests, and the macro cell all that no small cell served. The macro is
        # also offered what they did serve, first, so that its own misses are the newest.
        local = cells > 0
        macro = np.zeros_like(cells)
        self.requests, _ = grouped(
            np.append(cells[local], macro[~in_small]), np.append(items[local], items[~in_small]), self.caches
        )
        offered, _ = grouped(
            np.append(cells[local], macro),
            np.concatenate([items[local], items[in_small], items[~in_small]]),
            self.caches,
        )
        self._observe(self.cycle + 1, offered)
        by_cell, order = grouped(cells, items, self.caches)
        earned = (self.config.origin_ms - self.delays_ms[tiers]) * self.reward_per_ms
        by_candidate(earned[order], by_cell, self.window, self.caches.scratch, self.infos["reward_shares"])
        return np.full(len(self.contract.agents), earned.sum())

    def _look_up(self, actions: Array, cells: Array, items: Array) -> tuple[Array, Array, int]:
        """Whether each request finds its item in its small cell, and in the macro cell; and the items written."""
        if not self.per_request:
            written = keep_best(self.caches, self.window, actions)
            held = self.held(items)
            return held[np.arange(len(items)), cells] & (cells > 0), held[:, 0], written
        local = cells > 0
        found = self.per_request.serve(self.topology, arrivals_of(cells, items, local), self.cycle, self._miss_ms)
        self.per_request.sort_stored()
        in_small = local & (found == HERE)
        in_macro = np.where(local, found >= 0, found == HERE)
        return in_small, in_macro, self.per_request.written

    def _miss_ms(self, cell: int, where: int, size: int) -> float:
        hit_ms = self.delays_ms[SMALL if cell else MACRO]
        return float(self.delays_ms[MACRO if where >= 0 else ORIGIN] - hit_ms)

    def _observe(self, cycle: int, offered: Requests) -> None:
        self._show(np.zeros(len(self.requests.items)), offered)
        self.digest = self.digests.readout(self.audience, cycle)
        self.observations = observe(self.window, self.caches.holders, self.digest, self.config.requests_per_slot)

    def last_slot(self) -> Slot:
        return self.slot

    def users(self) -> tuple[Array, Array]:
        """Each user's station, and its features: see `Audience.user_features`."""
        return self.audience.cell, self.audience.user_features()

    def graph(self) -> Friendships:
        return self.audience.facts.graph

    def item_features(self, items: Array) -> Array:
        """[item, station, 5]: the liking there for its category, its creator's influence, age, total and window."""
        digest = self.digest
        shared = np.stack([values[items] for values in (digest.influence, digest.age, digest.total, digest.window)], 1)
        liking = (digest.genres[items] @ digest.liking.T)[..., None]
        return np.concatenate([liking, np.broadcast_to(shared[:, None], (*liking.shape[:2], 4))], axis=2)

    def describe(self, items: Array) -> tuple[Array, Array]:
        digest = self.digest
        stations = np.arange(len(self.contract.agents))
        pairs = items.repeat(len(stations)), np.tile(stations, len(items))
        features = demand_features(digest, *pairs, self.config.requests_per_slot)
        rates = np.tensordot(digest.scales / 3, digest.counts[:, items], 1)
        expected = (rates[:, :-1] + rates[:, -1:] * digest.crowd / digest.crowd.sum()) / 2
        stakes = (expected / self.config.requests_per_slot).astype(np.float32)
        return features.reshape(*stakes.shape, features.shape[1]), stakes

    def relations(self) -> Array:
        """The share of the origin's delay that the holder would save."""
        saving = 1 - self.delays_ms / self.config.origin_ms
        relations = np.eye(len(self.contract.agents), dtype=np.float32) * np.float32(saving[SMALL])
        relations[:, 0] = saving[MACRO]
        return relations[..., None]

    def marginal_rewards(self, items: Array) -> Array:
        slot = self.slot
        held = self.held(items)
        *_, small_ms, macro_ms, origin_ms = self.delays_ms
        rows = self.rows(items, slot.item)
        asked = np.zeros(held.shape)
        counted = (rows >= 0) & (slot.tier >= SMALL)
        np.add.at(asked, (rows[counted], slot.cell[counted]), self.reward_per_ms)
        gains = asked * (np.where(held[:, :1], macro_ms, origin_ms) - small_ms)
        gains[:, 0] = (asked[:, 0] + (asked * ~held)[:, 1:].sum(axis=1)) * (origin_ms - macro_ms)
        return gains

    def outcomes(self) -> Outcomes:
        _, item, cell, tier = self.slot
        measured = self.cycle > self.plan.warmup_slots
        return Outcomes(cell, item, tier, tier < ORIGIN, self.delays_ms[tier], measured)

    def edge_index(self) -> Array:
        """Each small cell's link to the macro cell."""
        stations = np.arange(len(self.contract.agents))
        return both_ways(0 * stations, stations)

    def state(self) -> Array:
        """The share of users at each station, the share of the last slot's requests served by each tier, progress."""
        tiers = np.bincount(self.slot.tier, minlength=5) / max(len(self.slot.tier), 1)
        crowd = self.digest.crowd / self.digest.crowd.sum()
        return np.concatenate([crowd, tiers, [self.cycle / self.max_cycles]]).astype(np.float32)

    def metrics(self) -> dict[str, float]:
        requests = int(self.by_tier.sum())
        shares = self.by_tier / (requests or math.nan)
        return {
            "requests": requests,
            "hit_ratio": int(self.by_tier[:ORIGIN].sum()) / (requests or math.nan),
            "delay_ms": float(shares @ self.delays_ms),
            "device_hit_ratio": float(shares[OWN] + shares[DEVICE]),
            "small_hit_ratio": float(shares[SMALL]),
            "macro_hit_ratio": float(shares[MACRO]),
            "cache_writes_mb": self.written * self.config.item_mb,
        } | percentiles_of(self.delays_ms, self.by_tier)
