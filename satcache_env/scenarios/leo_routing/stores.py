"""The LRU caches on board, and what each notes about the items that pass through it."""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.algorithms import Lru
from satcache_env.caching.per_request import receive
from satcache_env.caching.queues import empty_queues
from satcache_env.caching.store import Caches, empty_caches, holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf


class Stores(NamedTuple):
    satellite: Array  # [cache]
    cache_at: Array  # [node]: the cache on a satellite, or -1
    caches: Caches
    lru: Lru
    last_s: Array  # [cache, item]: the time of its last access, or minus infinity
    accesses: Array  # [cache, item]
    most_accesses: Array  # [cache]
    admission_power: float


def empty_stores(satellites: Array, nodes: int, capacity: int, items: int, admission_power: float) -> Stores:
    count = len(satellites)
    cache_at = np.full(nodes, -1)
    cache_at[satellites] = np.arange(count)
    return Stores(
        satellite=satellites,
        cache_at=cache_at,
        caches=empty_caches(np.full(count, capacity), np.ones(items), capacity),
        lru=Lru(empty_queues(count, spare=count * min(capacity, items) + 1)),
        last_s=np.full((count, items), -np.inf),
        accesses=np.zeros((count, items), np.int32),
        most_accesses=np.zeros(count, np.int32),
        admission_power=float(admission_power),
    )


@compiled_leaf
def touch(stores: Stores, cache: int, item: int, seconds: float, chance: float) -> None:
    """The item passes through the cache, or is served from it."""
    stores.last_s[cache, item] = seconds
    stores.accesses[cache, item] += 1
    stores.most_accesses[cache] = max(stores.most_accesses[cache], stores.accesses[cache, item])
    popularity = stores.accesses[cache, item] / stores.most_accesses[cache]
    if holds(stores.caches.holders, item, cache) or chance <= popularity**stores.admission_power:
        receive(stores.lru, stores.caches, cache, item, 1, True)
