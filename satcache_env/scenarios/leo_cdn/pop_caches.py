"""The terrestrial CDN: an LRU cache at each PoP, with no write limit. A hit there spares the way to the origin."""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.look_up import HERE, arrivals_of, topology_of
from satcache_env.caching.per_request import PerRequestCaches
from satcache_env.caching.store import empty_caches, holder_table
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.backhaul import Backhaul
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.network import ROUTES, Routes
from satcache_env.scenarios.leo_cdn.service import GROUND, Fetches


class AtPops(NamedTuple):
    """Each is [fetch]."""

    pop: Array  # the PoP whose cache it asked, or -1
    hit: Array

    @classmethod
    def none(cls, count: int) -> "AtPops":
        return cls(np.full(count, -1), np.zeros(count, bool))


class PopCaches:
    def __init__(self, config: Config, backhaul: Backhaul, sizes: Array) -> None:
        pops = len(backhaul.pops_deg)
        capacity = config.pop_cache_items * UNITS
        most_items = min(capacity // int(sizes.min()), len(sizes))
        self.pop_of_gateway = backhaul.pop
        self.caches = empty_caches(np.full(pops, capacity), sizes, most_items)
        self.lru = PerRequestCaches("lru", self.caches)
        self.topology = topology_of(np.zeros((pops, 0)))  # a PoP asks no other

    def serve(self, fetches: Fetches, items: Array, routes: Routes, split: Array, rng: np.random.Generator) -> AtPops:
        """Each fetch from the ground asks the PoP of one of its satellite's gateways, which is drawn by the split."""
        if not len(items):
            return AtPops.none(0)
        asking = np.flatnonzero(fetches.source == GROUND)
        exits = fetches.exit[asking]
        uniform = rng.random(len(items))[asking]  # one for every fetch, so that all policies get the same draws
        pop = self.pop_of_gateway[_drawn_gateways(routes, split.cumsum(axis=1), exits, uniform)]
        found = self.lru.serve(self.topology, arrivals_of(pop, items[asking], np.zeros(len(pop))), step=0)
        at_pops = AtPops.none(len(items))
        at_pops.pop[asking] = pop
        at_pops.hit[asking] = found == HERE
        return at_pops

    def hold(self, gateways: Array, items: Array) -> Array:
        """[item, k]: whether the PoP of each of `gateways` [item, k] holds the item now."""
        held = holder_table(self.caches.holders[items], len(self.caches.capacity))
        return np.take_along_axis(held, self.pop_of_gateway[gateways], axis=1)


@compiled
def _drawn_gateways(routes: Routes, ends: Array, exits: Array, uniform: Array) -> Array:
    """[fetch]. `ends` [satellite, route] is the running sum of each split."""
    gateways = np.empty(len(exits), np.int32)
    for fetch, here in enumerate(exits):
        route = 0
        while route < ROUTES - 1 and uniform[fetch] * ends[here, -1] >= ends[here, route]:
            route += 1
        gateways[fetch] = routes.gateway[here, route]
    return gateways
