"""The leo_cdn simulator: every satellite caches items, and splits its misses over gateways."""

from functools import partial

import numpy as np

from satcache_env.caching.look_up import look_up
from satcache_env.caching.per_request import per_request_caches
from satcache_env.caching.store import holder_table
from satcache_env.caching.window import Requests
from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.world import World, both_ways
from satcache_env.demand.slots import plan_slots
from satcache_env.files.limits import require_memory
from satcache_env.orbits.links import warn_if_sparse
from satcache_env.orbits.recover import pick_shell
from satcache_env.scenarios.leo_cdn import routing, service, starcdn, traffic, window
from satcache_env.scenarios.leo_cdn.audience import Audience, Slot, with_users_of
from satcache_env.scenarios.leo_cdn.broadcasts import Counts, GatewayLoads
from satcache_env.scenarios.leo_cdn.catalogue import item_count
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.constellation import Constellation, shell_of
from satcache_env.scenarios.leo_cdn.difference import added_delay_ms
from satcache_env.scenarios.leo_cdn.features import (
    FEATURES,
    LocalState,
    observe_gateways,
    observe_items,
    with_neighbours,
)
from satcache_env.scenarios.leo_cdn.ground import build_ground
from satcache_env.scenarios.leo_cdn.marginal import marginal_savings
from satcache_env.scenarios.leo_cdn.network import PORTS, ROUTES, build_network
from satcache_env.scenarios.leo_cdn.outages import outage_chances, warn_if_stretched
from satcache_env.scenarios.leo_cdn.service import NOWHERE, Fetches
from satcache_env.scenarios.leo_cdn.signalling import Signalling
from satcache_env.scenarios.leo_cdn.stores import allowance, empty_stores
from satcache_env.scenarios.leo_cdn.totals import Served, Totals
from satcache_env.scenarios.leo_cdn.traps import EpisodeTraps, warn_of_settings

REWARD_MS = 100  # a reward of 1 is this much saved on every request


class CdnWorld(World):
    source_names = ("own", "satellite", "ground", "nowhere")

    def __init__(self, config: Config, preset: str) -> None:
        self.config, self.plan, self.rows = config, plan_slots(config, sized=True), window.rows_of(config)
        picked = config.shell_inclination_deg, config.shell_altitude_km
        shell = pick_shell(config.orbits, *picked) if config.orbits else shell_of(config)
        if config.orbits:
            warn_if_sparse(config.orbits, shell, config.polar_cutoff_deg)
        warn_if_stretched(config)
        self.ground = with_users_of(self.plan.trace, build_ground(config, shell))
        count, gateways = len(shell), len(self.ground.gateways)
        items = self.plan.trace.item_count if self.plan.trace else item_count(config, self.plan.slots)
        require_memory(
            {
                "items": items * (count / 8 + 4 * config.regions + 40),
                "capacity_items": count * config.capacity_items * 160,
                "cached_rows, missed_rows or prefetch_rows": count * self.rows.end * len(FEATURES) * 12,
                "satellites, or raise slot_s": count * (8 * config.regions + 70) * 4500 / config.slot_s,
                "requests_per_slot": config.requests_per_slot * (100 + 8 * config.counts_period_slots),
            }
        )
        warn_of_settings(config, self.plan, count, items)
        rates = config.link_gbps / config.gbps_per_unit, self.ground.gateway_gbps / config.gbps_per_unit
        self.capacities = traffic.Capacities(*rates, float(config.queueing_ms))
        self.colours = starcdn.colours_of(shell.planes, config.tile)
        self.central_reads = ("held", "sizes")
        if {"counts", "loads"} <= set(config.broadcasts):
            self.central_reads += ("marginal_savings",)  # which is worked out from them
        self.reward_per_ms = 1 / (config.requests_per_slot * REWARD_MS)
        self.contract = Contract(
            scenario="leo_cdn",
            preset=preset,
            settings=config,
            agents=tuple(f"sat_{i}" for i in range(count)),
            candidates=self.rows.end,
            feature_names=FEATURES,
            action="scores",
            max_cycles=self.plan.slots,
            items=items,
            state_size=gateways + 6,
        )

    def _start(self, seed: int) -> None:
        config, ground, count = self.config, self.ground, len(self.contract.agents)
        flying, asking, self.failing, self.offering = np.random.default_rng(seed).spawn(4)
        self.sky = Constellation(config, ground, 0 if self.plan.trace else config.daily_swing, flying)
        self.audience = Audience(config, self.plan, self.contract.items, ground, asking)
        self.stores = empty_stores(config, self.audience.sizes, count)
        algorithm = "lru" if config.caching == "starcdn" else config.caching
        self.per_request = per_request_caches(algorithm, self.stores, config.capacity_items)
        self.counts = Counts(config, self.contract.items, ground.regions)
        self.loads = GatewayLoads(config, len(ground.gateways))
        self.working = self.failing.random(len(ground.gateways)) >= config.outage_share
        self.turn = np.zeros(count, np.int64)
        living = count - int(self.sky.dead.sum())
        self.totals = Totals(config, self.stores.size, living)
        self.signalling = Signalling(config, living, len(ground.gateways))
        self.traps = EpisodeTraps(config, self.plan)
        self.served: Served | None = None
        self.begin_slot(0)
        self._observe(np.zeros(0))

    def begin_slot(self, cycle: int) -> None:
        """Move the satellites, gateways and catalogues on to this slot."""
        config = self.config
        if cycle:
            self.sky.advance()
            failed, mended = outage_chances(config)
            changed = self.failing.random(len(self.working)) < np.where(self.working, failed, mended)
            self.working = self.working ^ changed
        self.network = build_network(self.sky.now, self.ground.gateways, self.working, config.directory_hops)
        self.ground_ms = self.network.routes.ms[:, 0] + config.origin_ms  # infinite where no gateway can be reached
        self.miss_ms = np.where(np.isfinite(self.ground_ms), self.ground_ms, config.timeout_ms)
        if cycle < self.plan.slots:
            self.audience.prepare(cycle, self.sky.now)

    def _advance(self, actions: Array) -> Array:
        config, stores, count = self.config, self.stores, len(actions)
        paid, changes = stores.paid.sum(), stores.changes.copy()
        prefetched, prefetches = self._write(actions)
        slot = self.audience.draw(self.cycle, self.sky.now)
        self.served = served = self._deliver(actions, slot, self._look_up(slot), prefetched, prefetches)
        refill, bucket = allowance(config)
        np.minimum(stores.tokens + refill, bucket, out=stores.tokens)

        heard = slot.satellite >= 0
        self.loads.record(served.loads.gateway / self.capacities.gateway)
        counts_sent = self.counts.record(slot.item[heard], self.ground.region[slot.city[heard]])
        if self.cycle >= self.plan.warmup_slots:
            offers = np.count_nonzero(self.items[:, self.rows.prefetch :] >= 0)
            sent = self.signalling.slot_bytes(
                stores.changes - changes, self.network.near.found, counts_sent, int(offers)
            )
            self.totals.add(served, float(stores.paid.sum() - paid), sent)
        saved_ms = self.uncached_ms(slot) - served.delay_ms
        for message in self.traps.after_slot(self.cycle, actions, self.network.routes, saved_ms):
            self.caution(message)
        earned = saved_ms * heard * self.reward_per_ms
        self.begin_slot(self.cycle + 1)
        self._observe(earned)
        if config.reward == "own":
            return np.bincount(slot.satellite[heard], earned[heard], count) * count
        return np.full(count, earned.sum())

    def uncached_ms(self, slot: Slot) -> Array:
        """Each request's delay through the nearest gateway, were that idle. With no path to one, it is the timeout."""
        through_ms = slot.access_ms + self.ground_ms[slot.satellite]
        has_path = (slot.satellite >= 0) & np.isfinite(through_ms)
        return np.where(has_path, through_ms, self.config.timeout_ms)

    def _write(self, actions: Array) -> tuple[Array, Fetches]:
        """Apply the item rows. Returns the items that this prefetches, and their ways."""
        rows, stores = self.rows, self.stores
        scores = actions if self.config.caching == "agent" else 0 * actions
        satellite, row = np.nonzero(window.apply_scores(stores, rows, self.items, scores)[:, rows.prefetch :])
        items = self.items[satellite, rows.prefetch + row]
        return items, service.find_prefetches(stores.holders, self.network.near, self.ground_ms, satellite, items)

    def _look_up(self, slot: Slot) -> Fetches:
        find: service.LookUp = partial(look_up, self.stores.holders)
        if self.per_request:
            find = partial(self.per_request.serve, step=self.cycle)
        if self.config.caching == "starcdn":
            return starcdn.serve_starcdn(find, slot, self.network.ports, self.ground_ms, self.colours, self.config.tile)
        return service.serve(find, self.network.near, self.ground_ms, slot.satellite, slot.item)

    def _deliver(self, actions: Array, slot: Slot, fetches: Fetches, prefetched: Array, prefetches: Fetches) -> Served:
        """Load the links and gateways, and work out every request's delay."""
        config, routes, sizes = self.config, self.network.routes, self.stores.size
        link, ground = np.zeros(PORTS * len(actions)), np.zeros(len(actions))
        traffic.add_fetches(fetches, sizes[slot.item], link, ground)
        traffic.add_fetches(prefetches, sizes[prefetched], link, ground)
        split = self._split(actions, ground, link)
        loads = traffic.spread(routes, split * ground[:, None], link, len(self.working))
        at_links, at_gateways = traffic.waits_ms(loads, self.capacities)
        by_route = np.where(routes.gateway >= 0, routes.ms, 0) + traffic.along_routes(routes, at_links, at_gateways)
        delay_ms = slot.access_ms + traffic.delays_ms(
            fetches, at_links, (split * by_route).sum(axis=1) + config.origin_ms
        )
        delay_ms[fetches.source == NOWHERE] = config.timeout_ms
        scene = self.sky.now, self.network, self.working
        return Served(*scene, slot, fetches, prefetched, prefetches, ground, split, loads, delay_ms)

    def _split(self, actions: Array, ground: Array, link: Array) -> Array:
        config, routes = self.config, self.network.routes
        if config.routing == "reactive":
            return routing.by_cost(routes, config.queueing_ms * traffic.wait(self.loads.smoothed[0]), 0)
        if config.routing == "smoothed":
            return routing.by_cost(routes, config.queueing_ms * self.loads.marginal_wait, config.softness_ms)
        if config.routing == "optimal":
            return routing.optimal(routes, ground, link, self.capacities)
        return routing.by_weights(routes, actions[:, :ROUTES] * (config.routing == "agent"))

    def _observe(self, earned: Array) -> None:
        rows, stores, served, routes = self.rows, self.stores, self.served, self.network.routes
        count, self.forecast = len(self.turn), self.sky.forecast()
        self.items = items = np.full((count, rows.end), -1, np.int32)
        window.show_cached(stores, rows, self.turn, items)
        shares = np.zeros(items.shape, np.float32)
        if served:
            receivers = np.where(served.fetches.source == NOWHERE, -1, served.slot.satellite)
            window.show_missed(stores.holders, rows, receivers, served.slot.item, items)
            if "offers" in self.config.broadcasts:
                self._offer_prefetches()
            window.by_row(earned, receivers, served.slot.item, items, shares)

        capacity, bucket = max(self.config.capacity_items * UNITS, 1), allowance(self.config)[1]
        idle = routes.gateway, np.zeros((count, ROUTES)), np.zeros(count)
        last = (served.network.routes.gateway, served.split, served.ground) if served else idle
        empty = np.minimum(stores.room, stores.unwritten)
        self.own = LocalState(stores.tokens / (bucket or 1), empty / capacity, self.ground_ms, *last)
        a_minute = self.forecast * (self.counts.per_count() * (60 / self.config.slot_s))
        if "counts" not in self.config.broadcasts:
            a_minute = np.zeros_like(a_minute)
        loads = self.loads.smoothed if "loads" in self.config.broadcasts else np.zeros_like(self.loads.smoothed)
        self.weights = with_neighbours(a_minute, self.network.near, self.ground_ms)
        self.observations = self.describe(items)
        observe_gateways(routes, loads, self.capacities.gateway, self.own, self.observations)
        valid = items >= 0
        sizes, valid[:, :ROUTES] = stores.size[items] * valid, routes.gateway >= 0
        self.infos = {
            "item_ids": items.copy(),
            "item_sizes": sizes,
            "valid": valid.view(np.int8),
            "reward_shares": shares,
            "room": stores.room.copy(),
        }

    def _offer_prefetches(self) -> None:
        """Regions count by the forecasts over 10 and 75 minutes. A satellite with no gateway gets no offers."""
        uniform = window.draw_offers(self.offering, len(self.turn), self.config.prefetch_rows, self.counts.top.shape[1])
        ahead = (self.forecast[:, 2] + self.forecast[:, 3]) * np.isfinite(self.ground_ms)[:, None]
        window.show_prefetch(
            self.stores.holders, self.rows, ahead, self.counts.top, self.counts.listed, uniform, self.items
        )

    @property
    def requests(self) -> Requests:
        """Those of the last slot, by access satellite."""
        satellite, items = (
            (self.served.slot.satellite, self.served.slot.item) if self.served else np.zeros((2, 0), np.int32)
        )
        order = np.argsort(satellite, kind="stable")[np.count_nonzero(satellite < 0) :]
        start = np.searchsorted(satellite[order], np.arange(len(self.turn) + 1))
        return Requests(start, items[order], self.stores.size[items[order]])

    def held(self, items: Array) -> Array:
        """[item, satellite]"""
        return holder_table(self.stores.holders[items], len(self.turn))

    def sizes(self, items: Array) -> Array:
        return self.stores.size[items]

    def describe(self, items: Array) -> Array:
        """The features [satellite, row, feature] that the satellites would see with `items` in their item rows."""
        out, stores = np.zeros((*items.shape, len(FEATURES)), np.float32), self.stores
        counts, near = self.counts.table, self.network.near
        observe_items(self.rows, items, stores.size, stores.holders, counts, self.weights, near, self.own, out)
        return out

    def marginal_savings(self, satellites: Array, items: Array) -> Array:
        """The ms that each satellite would save in the coming slot by holding the matching item, by the known counts.

        [pair, 2]: on its own users' requests, and on its neighbours'. Under the team's reward, a miss also counts the
        wait that it causes others.
        """
        config, load = self.config, np.minimum(self.loads.smoothed[1], traffic.KNEE)[self.network.routes.gateway[:, 0]]
        ground_ms = self.miss_ms
        wait = traffic.wait(load)
        burden_ms = config.queueing_ms * (traffic.marginal_wait(load) - wait) / UNITS * (config.reward != "own")
        miss_ms = np.column_stack([ground_ms + config.queueing_ms * wait, burden_ms])
        demand, pairs = (self.sky.now.expected, self.counts.shares(items)), (satellites, items, self.sizes(items))
        return marginal_savings(self.stores.holders, self.network.near, ground_ms, miss_ms, *demand, *pairs)

    def marginal_rewards_of(self, agents: Array, items: Array) -> Array:
        """`marginal_savings` as the team's reward."""
        return self.marginal_savings(agents, items).sum(axis=1) * self.reward_per_ms

    def true_demand(self, expected: Array, items: Array) -> tuple[Array, Array]:
        """For oracles: requests a slot [satellite, group] and shares [item, group], whose products are true rates.

        `expected` is requests by region, as in `forecast`. A trace has no true rates, so its counts stand in for them.
        """
        catalogues = self.audience.catalogues
        if catalogues is None:
            return expected, self.counts.shares(items)
        demand = self.audience.true_demand(expected)
        shares = np.zeros((len(items), demand.shape[1]))
        shares[np.arange(len(items)), catalogues.home[items]] = catalogues.chance[items]
        return demand, shares

    def difference_rewards(self) -> Array:
        assert self.served
        costs = self.capacities, self.config.origin_ms, self.config.timeout_ms
        return added_delay_ms(self.served, self.stores, *costs) * self.reward_per_ms

    def outcomes(self) -> Outcomes:
        assert self.served
        slot, holder, measured = self.served.slot, self.served.fetches.source, self.cycle > self.plan.warmup_slots
        source = np.where(holder >= 0, holder != slot.satellite, 2 + (holder == NOWHERE))
        return Outcomes(slot.satellite, slot.item, source, holder >= 0, self.served.delay_ms, measured)

    def edge_index(self) -> Array:
        """The laser links."""
        linked = self.network.ports.satellite
        return both_ways(np.nonzero(linked >= 0)[0], linked[linked >= 0])

    def state(self) -> Array:
        """Each gateway's last known load; the caches' mean fill and tokens; the hit ratio, time of day and progress."""
        loads, hour = self.loads.smoothed[0], self.sky.utc_hour(self.cycle) * np.pi / 12
        fill = 1 - self.stores.room.mean() / max(self.config.capacity_items * UNITS, 1)
        tokens = self.stores.tokens.mean() / (allowance(self.config)[1] or 1)
        hits = np.mean(self.served.fetches.source >= 0) if self.served else 0
        clock = (1 + np.sin(hour)) / 2, (1 + np.cos(hour)) / 2, self.cycle / self.max_cycles
        return np.clip(np.array([*loads / (1 + loads), fill, tokens, hits, *clock]), 0, 1).astype(np.float32)

    def metrics(self) -> dict[str, float]:
        return self.totals.metrics()
