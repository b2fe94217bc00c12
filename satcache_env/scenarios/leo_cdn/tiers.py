"""The chain of tiers that a request passes, each once, until one has its item.

They are its own satellite's cache, the neighbours' caches, the caches on the ground, and the origin. A cache on the
ground is LRU with no write limit, and stores what it misses.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from satcache_env.caching.look_up import HERE, arrivals_of, topology_of
from satcache_env.caching.per_request import PerRequestCaches
from satcache_env.caching.store import empty_caches, holder_table
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.backhaul import Backhaul
from satcache_env.scenarios.leo_cdn.config import UNITS, Config

# The tier that served a request. Those from ORIGIN on lie behind the gateways. NOWHERE means that it had no path.
OWN, NEIGHBOUR, NOWHERE, ORIGIN, FIRST_ON_THE_GROUND = range(5)


class GroundTier(NamedTuple):
    """
    Attributes:
        name: Its name in recordings. Its share of the requests is the metric NAME_hit_ratio.
        capacity_items: Of each of its caches. With 0, the tier is left out.
        round_trip_ms: From a gateway's PoP to the tier.
        cache_of_gateway: [gateway], the number of the cache that each one asks.
    """

    name: str
    capacity_items: Callable[[Config], int]
    round_trip_ms: Callable[[Config], float]
    cache_of_gateway: Callable[[Backhaul], Array]


GROUND_TIERS = [  # in the order in which they are asked
    GroundTier("pop", lambda config: config.pop_cache_items, lambda config: 0, lambda backhaul: backhaul.pop),
]


def tier_names() -> tuple[str, ...]:
    return ("own", "satellite", "nowhere", "ground", *(tier.name for tier in GROUND_TIERS))


def beyond_the_pop_ms(config: Config) -> Array:
    """[tier]: the round trip from the PoP, where a route ends."""
    return np.array([0, 0, 0, config.origin_ms, *(tier.round_trip_ms(config) for tier in GROUND_TIERS)], float)


def quickest_on_the_ground_ms(config: Config) -> float:
    """The least that a fetch through a gateway can add beyond the PoP."""
    return min(
        [config.origin_ms, *(tier.round_trip_ms(config) for tier in GROUND_TIERS if tier.capacity_items(config))]
    )


class GroundCaches:
    """The caches of one tier on the ground, whose number is `tier`."""

    def __init__(self, tier: int, cache_of_gateway: Array, capacity_items: int, sizes: Array) -> None:
        asked, self.cache_of_gateway = np.unique(cache_of_gateway, return_inverse=True)
        count = len(asked)
        capacity = capacity_items * UNITS
        most_items = min(capacity // int(sizes.min()), len(sizes))
        self.tier = tier
        self.caches = empty_caches(np.full(count, capacity), sizes, most_items)
        self.lru = PerRequestCaches("lru", self.caches)
        self.topology = topology_of(np.zeros((count, 0)))  # none asks another

    def serve(self, gateways: Array, items: Array) -> Array:
        """[fetch]: whether it hit."""
        arrivals = arrivals_of(self.cache_of_gateway[gateways], items, np.zeros(len(items)))
        return self.lru.serve(self.topology, arrivals, step=0) == HERE

    def hold(self, gateways: Array, items: Array) -> Array:
        """[item, k]: whether the cache behind each of `gateways` [item, k] holds the item now."""
        held = holder_table(self.caches.holders[items], len(self.caches.capacity))
        return np.take_along_axis(held, self.cache_of_gateway[gateways], axis=1)


def ground_caches(config: Config, backhaul: Backhaul, sizes: Array) -> list[GroundCaches]:
    return [
        GroundCaches(number, tier.cache_of_gateway(backhaul), tier.capacity_items(config), sizes)
        for number, tier in enumerate(GROUND_TIERS, FIRST_ON_THE_GROUND)
        if tier.capacity_items(config)
    ]
