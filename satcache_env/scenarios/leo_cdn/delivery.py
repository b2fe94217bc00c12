"""What follows the look-up in space: routing, the loads that it causes, the tiers on the ground, and the delays."""

from collections import deque
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.seeds import derived_seed
from satcache_env.scenarios.leo_cdn import routing, traffic
from satcache_env.scenarios.leo_cdn.audience import Slot
from satcache_env.scenarios.leo_cdn.backhaul import Backhaul
from satcache_env.scenarios.leo_cdn.broadcasts import REPORT_S, GatewayLoads
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.constellation import Moment
from satcache_env.scenarios.leo_cdn.delays import Delays, Prices, delays_of
from satcache_env.scenarios.leo_cdn.network import PORTS, ROUTES, Network, Routes
from satcache_env.scenarios.leo_cdn.scene import Played
from satcache_env.scenarios.leo_cdn.service import Fetches
from satcache_env.scenarios.leo_cdn.tiers import ORIGIN, beyond_the_pop_ms, ground_caches
from satcache_env.scenarios.leo_cdn.traffic import Capacities, Loads


class Served(NamedTuple):
    """All that happened in a slot."""

    moment: Moment
    network: Network
    working: Array  # [gateway]
    slot: Slot
    fetches: Fetches  # of the requests
    prefetched: Array  # the items
    prefetches: Fetches
    ground: Array  # [satellite]: the size that it fetched through gateways
    split: Array  # [satellite, route]
    loads: Loads
    downlink: Array  # [satellite]: the size that it sent to its users
    delays: Delays
    delay_ms: Array  # [request]: their sum
    dropped: Array  # [request]: whether a full buffer dropped it


class Routed(NamedTuple):
    """What each satellite did with its misses in a slot."""

    gateways: Array  # [satellite, route]
    split: Array  # [satellite, route]
    ground: Array  # [satellite]: the size that it fetched through them


class Delivery:
    """Routes each slot's traffic, and keeps the gateways' loads as the satellites know them."""

    def __init__(
        self, config: Config, rule: str, capacities: Capacities, sizes: Array, backhaul: Backhaul, seed: int
    ) -> None:
        """`rule` is a value of the setting `routing`."""
        self.config = config
        self.rule = rule
        self.left_to_rule = False  # whether any satellite left its last split to `smoothed`
        self.capacities = capacities
        self.sizes = sizes
        self.known_loads = GatewayLoads(config, len(capacities.gateway))
        self.routed: deque[Routed] = deque(maxlen=config.slots_in(REPORT_S))  # the last minute's slots
        self.ground_caches = ground_caches(config, backhaul, sizes)
        self.beyond_the_pop_ms = beyond_the_pop_ms(config)
        self.request_rng, self.prefetch_rng, self.drop_rng = np.random.default_rng(derived_seed("pops", seed)).spawn(3)

    def deliver(
        self, played: Played, actions: Array, fetches: Fetches, prefetched: Array, prefetches: Fetches
    ) -> Served:
        moment, working, network, *_ = played.conditions
        slot = played.slot
        routes = network.routes
        link = np.zeros(PORTS * len(actions))
        ground = np.zeros(len(actions))
        sizes = self.sizes[slot.item]
        downlink = traffic.on_downlinks(slot.satellite, fetches, sizes, len(actions))
        traffic.add_fetches(fetches, sizes, link, ground)
        traffic.add_fetches(prefetches, self.sizes[prefetched], link, ground)
        split = self._split(routes, actions, ground, link)
        loads = traffic.spread(routes, split * ground[:, None], link, len(working))
        self.known_loads.record(loads.gateway / self.capacities.gateway)
        self.routed.append(Routed(routes.gateway, split, ground))

        prefetches = self._ask_on_the_ground(prefetches, prefetched, routes, split, self.prefetch_rng)
        fetches = self._ask_on_the_ground(fetches, slot.item, routes, split, self.request_rng)
        dropped = self._dropped(slot, fetches, routes, split, loads, downlink)
        delays = delays_of(slot, fetches, dropped, self._prices(routes, split, loads, downlink))
        return Served(
            moment=moment,
            network=network,
            working=working,
            slot=slot,
            fetches=fetches,
            prefetched=prefetched,
            prefetches=prefetches,
            ground=ground,
            split=split,
            loads=loads,
            downlink=downlink,
            delays=delays,
            delay_ms=delays.total(),
            dropped=dropped,
        )

    def _ask_on_the_ground(
        self, fetches: Fetches, items: Array, routes: Routes, split: Array, rng: np.random.Generator
    ) -> Fetches:
        """Each fetch takes a gateway, which is drawn by its satellite's split, and asks the tiers behind that."""
        if not self.ground_caches or not len(items):
            return fetches
        tier = fetches.tier.copy()
        gateway = fetches.gateway.copy()
        asking = np.flatnonzero(tier == ORIGIN)
        uniform = rng.random(len(items))  # one for every fetch, so that all policies get the same draws
        gateway[asking] = routing.drawn_gateways(routes, split.cumsum(axis=1), fetches.server[asking], uniform[asking])
        for caches in self.ground_caches:
            hit = caches.serve(gateway[asking], items[asking])
            tier[asking[hit]] = caches.tier
            asking = asking[~hit]
        return fetches._replace(tier=tier, gateway=gateway)

    def _prices(self, routes: Routes, split: Array, loads: Loads, downlink: Array) -> Prices:
        capacities = self.capacities
        at_links, at_gateways = traffic.waits_ms(loads, capacities)
        return Prices(
            link_wait=at_links,
            route=(split * np.where(routes.gateway >= 0, routes.ms, 0)).sum(axis=1),
            route_wait=(split * traffic.along_routes(routes, at_links, at_gateways)).sum(axis=1),
            downlink_wait=capacities.queueing_ms * traffic.wait(downlink / capacities.downlink),
            beyond_the_pop=self.beyond_the_pop_ms,
            timeout=capacities.timeout_ms,
        )

    def _dropped(
        self, slot: Slot, fetches: Fetches, routes: Routes, split: Array, loads: Loads, downlink: Array
    ) -> Array:
        """[request]"""
        uniform = self.drop_rng.random(len(slot.item))  # one for every request, so that all policies get the same draws
        queue_loads = traffic.queue_loads(loads, self.capacities)
        downlink_loads = downlink / self.capacities.downlink
        if max(queue_loads.max(), downlink_loads.max()) <= 1:
            return np.zeros(len(uniform), bool)
        route_loads = queue_loads[traffic.bottlenecks(routes, queue_loads, len(loads.link))]
        return uniform < traffic.drop_chances(fetches, queue_loads, downlink_loads[slot.satellite], route_loads, split)

    def _split(self, routes: Routes, actions: Array, ground: Array, link: Array) -> Array:
        config = self.config
        if self.rule == "reactive":
            last_ms = traffic.cost_ms(self.known_loads.smoothed[0], config.queueing_ms, config.timeout_ms)
            return routing.by_cost(routes, last_ms, 0)
        if self.rule == "smoothed":
            return self._smoothed(routes)
        if self.rule == "optimal":
            return routing.optimal_split(routes, ground, link, self.capacities)
        if self.rule == "nearest":
            return routing.by_weights(routes, np.zeros(routes.gateway.shape))
        weights = actions[:, :ROUTES]
        exists = routes.gateway >= 0
        undecided = exists[:, 0] & ~(exists & (weights > 0)).any(axis=1)
        self.left_to_rule = bool(undecided.any())
        split = routing.by_weights(routes, weights)
        if self.left_to_rule:
            split[undecided] = self._smoothed(routes)[undecided]
        return split

    def _smoothed(self, routes: Routes) -> Array:
        return routing.by_cost(routes, self.known_loads.marginal_ms, self.config.softness_ms)
