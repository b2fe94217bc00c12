"""From a slot's fetches to the load on every link and gateway, and to every request's delay."""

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
from satcache_env.scenarios.leo_cdn.network import PORTS, ROUTES, Network, Routes
from satcache_env.scenarios.leo_cdn.pop_caches import AtPops, PopCaches
from satcache_env.scenarios.leo_cdn.scene import Played
from satcache_env.scenarios.leo_cdn.service import GROUND, NOWHERE, Fetches
from satcache_env.scenarios.leo_cdn.traffic import Capacities, Loads

SOURCES = ("own", "satellite", "ground", "nowhere", "pop")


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
    delay_ms: Array  # [request]
    dropped: Array  # [request]: whether a full buffer dropped it
    at_pops: AtPops  # of the requests
    prefetches_at_pops: AtPops


class Routed(NamedTuple):
    """What each satellite did with its misses in a slot."""

    gateways: Array  # [satellite, route]
    split: Array  # [satellite, route]
    ground: Array  # [satellite]: the size that it fetched through them


def sources_of(served: Served) -> Array:
    """[request]: where it was served, as a place in `SOURCES`."""
    holder = served.fetches.source
    cases = {
        "nowhere": holder == NOWHERE,
        "pop": served.at_pops.hit,
        "ground": holder == GROUND,
        "own": holder == served.slot.satellite,
    }
    return np.select(list(cases.values()), [SOURCES.index(name) for name in cases], SOURCES.index("satellite"))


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
        self.pops = PopCaches(config, backhaul, sizes) if config.pop_cache_items else None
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

        prefetches_at_pops = AtPops.none(len(prefetched))
        at_pops = AtPops.none(len(slot.item))
        if self.pops:
            prefetches_at_pops = self.pops.serve(prefetches, prefetched, routes, split, self.prefetch_rng)
            at_pops = self.pops.serve(fetches, slot.item, routes, split, self.request_rng)

        at_links, at_gateways = traffic.waits_ms(loads, self.capacities)
        by_route = np.where(routes.gateway >= 0, routes.ms, 0) + traffic.along_routes(routes, at_links, at_gateways)
        ground_ms = (split * by_route).sum(axis=1) + self.config.origin_ms
        delay_ms = slot.access_ms + traffic.delays_ms(fetches, at_links, ground_ms)
        if self.config.downlink_gbps:
            at_downlinks = self.capacities.queueing_ms * traffic.wait(downlink / self.capacities.downlink)
            delay_ms += at_downlinks[slot.satellite]
        delay_ms -= self.config.origin_ms * at_pops.hit  # a mask would take several times as long
        timeout_ms = self.config.timeout_ms
        dropped = self._dropped(slot, fetches, routes, split, loads, downlink)
        delay_ms[dropped] += np.clip(2 * timeout_ms - delay_ms[dropped], 0, timeout_ms)  # a user waits for two at most
        delay_ms[fetches.source == NOWHERE] = timeout_ms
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
            delay_ms=delay_ms,
            dropped=dropped,
            at_pops=at_pops,
            prefetches_at_pops=prefetches_at_pops,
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
            return routing.optimal(routes, ground, link, self.capacities)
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
