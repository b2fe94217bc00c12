"""The leo_routing simulator: access satellites choose where to send each request."""

import math

import numpy as np

from satcache_env.caching.store import holder_table
from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.memory import require_memory
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.percentiles import DelayHistogram
from satcache_env.core.world import World, both_ways
from satcache_env.errors import SatCacheError
from satcache_env.scenarios.leo_routing import service
from satcache_env.scenarios.leo_routing.config import Config
from satcache_env.scenarios.leo_routing.features import FEATURES, observe
from satcache_env.scenarios.leo_routing.network import Network
from satcache_env.scenarios.leo_routing.schedule import draw_schedule, plan_episode, step_starts
from satcache_env.scenarios.leo_routing.service import Ledger, Routes, serve
from satcache_env.scenarios.leo_routing.stores import empty_stores
from satcache_env.scenarios.leo_routing.tables import publish


class RoutingWorld(World):
    offers = ("probes",)
    source_names = ("own", "satellite", "ground", "nowhere")

    def __init__(self, config: Config, preset: str) -> None:
        self.config = config
        self.plan = plan_episode(config)
        self.network = Network(config)
        satellites = self.network.satellites
        plan = self.plan
        if config.caches > satellites:
            raise SatCacheError(f"caches={config.caches} must be at most the {satellites} satellites")
        self.capacity = min(config.capacity_items, plan.trace.item_count if plan.trace else plan.items)
        require_memory(
            {
                "requests": plan.requests * 120,
                "items": plan.items * (config.caches * 48 + 32),
                "caches": (config.caches + 1) * satellites * (self.network.batch * 24 + 200),
            }
        )
        self.contract = Contract(
            scenario="leo_routing",
            preset=preset,
            settings=config,
            agents=tuple(f"sat_{i}" for i in range(satellites)),
            candidates=config.caches + 1,
            feature_names=FEATURES,
            action="choice",
            max_cycles=min(config.max_cycles or plan.requests, plan.requests),
            items=plan.items,
            state_size=config.caches + 4,
        )
        self.starts = np.arange(0)

    @property
    def max_cycles(self) -> int:
        """How requests fall into steps depends on the seed, so this is exact only after a reset."""
        return min(self.contract.max_cycles, len(self.starts) - 1) if len(self.starts) else self.contract.max_cycles

    def _start(self, seed: int) -> None:
        config = self.config
        satellites = self.network.satellites
        placing, failing, asking = np.random.default_rng(seed).spawn(3)
        self.working = failing.permutation(satellites) >= min(round(config.failed_share * satellites), satellites - 1)
        self.schedule, self.moments = draw_schedule(config, self.plan, self.network, self.working, asking)
        self.starts = step_starts(self.schedule.access, self.schedule.period)
        first = self.starts[:-1]
        last = self.starts[1:] - 1
        spans = self.schedule.period[first], self.schedule.snapshot[first], self.schedule.snapshot[last]
        self.spans = np.column_stack(spans).tolist()  # each step's period, and its first and last snapshot
        hosts = placing.permutation(satellites) if config.placement == "random" else self.network.by_betweenness
        hosts = np.sort(hosts[: config.caches])
        self.stores = empty_stores(hosts, satellites + 1, self.capacity, self.plan.items, config.admission_power)
        self.tables = publish(self.stores, 0.0)
        self.period = 0
        self.probed = np.zeros(self.plan.requests, np.int32)
        self.totals = np.zeros(8)
        self.answered = np.full(self.plan.requests, -1, np.int32)
        self.ledger = Ledger(self.probed, self.answered, self.totals, np.zeros(self.plan.requests))
        self.routed = 0  # the snapshots before this one have had their paths worked out
        self._observe(0, np.zeros((satellites, self.contract.candidates)))

    def _advance(self, actions: Array) -> Array:
        self.served = self.routes, self.batch, self.totals.copy()  # for pictures
        shares, own = serve(self.schedule, self.routes, self.stores, self.batch, actions, self.ledger)
        self._observe(self.cycle + 1, shares)
        return own if self.config.own_reward == "own" else np.full(len(own), own.sum())

    def step_ideally(self) -> None:
        """Send each request to the nearest cache that holds its item at that moment, as no policy can."""
        self._advance(np.full(self.network.satellites, service.IDEAL))
        self.cycle += 1

    def _observe(self, cycle: int, shares: Array) -> None:
        schedule = self.schedule
        more = cycle < len(self.spans)
        self.batch = batch = self.starts[cycle : cycle + 2] if more else self.starts[[-1, -1]]
        if more:
            period, first, last = self.spans[cycle]
            if self.config.tables and period != self.period:
                self.period = period
                self.tables = publish(self.stores, float(period * self.config.table_period_s))
            if last >= self.routed:
                self._route(first, last)
        self.observations, mask, items, saved, wasted = observe(
            schedule, self.routes, self.stores.cache_at, self.stores.caches.holders, self.tables, batch, self.probed
        )
        self.infos = {
            "item_ids": items,
            "action_mask": mask,
            "reward_shares": shares,
            "active": (items[:, 0] >= 0).view(np.int8),
            "saved_ms": saved,
            "wasted_ms": wasted,
        }

    def _route(self, first: int, last: int) -> None:
        config = self.config
        network = self.network
        self.routed = max(last + 1, first + network.batch)
        trees = network.trees(self.moments[first : self.routed], self.working, self.stores.satellite)
        self.routes = Routes(*trees, first, network.tariff, config.fill == "path", config.on_path_hits)

    def held(self, items: Array) -> Array:
        """[item, cache]"""
        return holder_table(self.stores.caches.holders[items], self.config.caches)

    def outcomes(self) -> Outcomes:
        rows = slice(*self.served[1])
        here = self.schedule.access[rows]
        answered = self.answered[rows]
        hit = (answered >= 0) & (self.stores.cache_at[answered] >= 0)
        source = np.where(hit, answered != here, 2 + (answered < 0))
        return Outcomes(here, self.schedule.item[rows], source, hit, self.ledger.delay_ms[rows])

    def edge_index(self) -> Array:
        """The links between satellites, in the snapshot of the coming step's first request."""
        snapshot = self.schedule.snapshot[min(self.batch[0], self.plan.requests - 1)]
        other, cost, _ = self.network.costs(self.moments[snapshot : snapshot + 1], self.working)
        return both_ways(np.nonzero(np.isfinite(cost[0]))[0], other[0][np.isfinite(cost[0])])

    def state(self) -> Array:
        """How full each cache is; the tables' age, the share of agents with a request, the hit ratio, and progress."""
        seconds = self.schedule.seconds[min(self.batch[0], self.plan.requests - 1)]
        overall = [
            (seconds - self.tables.sent_s) / self.config.table_period_s,
            self.infos["active"].mean(),
            self.totals[service.HITS] / max(self.totals[service.REQUESTS], 1),
            self.cycle / self.max_cycles,
        ]
        return np.clip(np.append(self.stores.caches.filled / self.capacity, overall), 0, 1).astype(np.float32)

    def metrics(self) -> dict[str, float]:
        config = self.config
        totals = self.totals.tolist()
        requests = int(totals[service.REQUESTS])
        traffic_mb = totals[service.ITEM_HOPS] * config.item_mb + totals[service.REQUEST_HOPS] * config.request_kb / 1e3
        rounds = int(self.schedule.period[requests - 1]) + 1 if requests and config.tables else 0
        return {
            "requests": requests,
            "hit_ratio": totals[service.HITS] / (requests or math.nan),
            "delay_ms": totals[service.DELAY_MS] / (requests or math.nan),
            "traffic_gb": traffic_mb / 1000,
            "signalling_gb": rounds * 2 * config.caches * config.table_mb / 1000,
            "probe_accuracy": totals[service.PROBE_HITS] / (totals[service.PROBES] or math.nan),
            "unreachable_share": totals[service.UNREACHABLE] / (requests or math.nan),
        } | DelayHistogram().add(self.ledger.delay_ms[:requests]).metrics()
