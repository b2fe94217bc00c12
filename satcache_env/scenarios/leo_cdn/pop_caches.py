"""The terrestrial CDN: an LRU cache at each PoP, with no write limit. A hit there spares the way to the origin."""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.look_up import HERE, arrivals_of, topology_of
from satcache_env.caching.per_request import PerRequestCaches
from satcache_env.caching.store import empty_caches, holder_table
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.backhaul import Backhaul
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.network import Routes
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
        uniform = rng.random(len(items))
        ends = split.cumsum(axis=1)[fetches.exit]
        route = np.argmax(uniform[:, None] * ends[:, -1:] < ends, axis=1)
        gateway = routes.gateway[fetches.exit, route]
        pop = np.where(fetches.source == GROUND, self.pop_of_gateway[gateway], -1)
        found = self.lru.serve(self.topology, arrivals_of(pop, items, np.zeros(len(items))), step=0)
        return AtPops(pop, found == HERE)

    def hold(self, gateways: Array, items: Array) -> Array:
        """[item, k]: whether the PoP of each of `gateways` [item, k] holds the item now."""
        held = holder_table(self.caches.holders[items], len(self.caches.capacity))
        return np.take_along_axis(held, self.pop_of_gateway[gateways], axis=1)
