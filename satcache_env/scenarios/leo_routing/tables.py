"""The popularity tables that every satellite last received, and the chance that an item is still in a cache."""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.caching.algorithms import ONCE
from satcache_env.caching.queues import head
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_routing.stores import Stores


class Tables(NamedTuple):
    """An item's request rate at a cache is its accesses over the time up to `sent_s`."""

    sent_s: float
    rank: Array  # [cache, item]: 1 for the most recently used, and 0 if it was not cached
    last_s: Array  # [cache, item]
    accesses: Array  # [cache, item]
    total: Array  # [cache]: accesses of all items
    pooled: Array  # [item]: its share of the accesses at all caches
    by_rank: Array  # [cache, rank - 1]: accesses, and 0 for an empty place
    levels: Array  # [cache, level]: each number of accesses that uncached items have, then zeros
    crowds: Array  # [cache, level]: how many of them have it


@compiled
def publish(stores: Stores, seconds: float) -> Tables:
    accesses = stores.accesses.copy()
    caches, items = accesses.shape
    total = accesses.sum(axis=1)
    rank = np.zeros((caches, items), np.int32)
    by_rank = np.zeros(stores.caches.stored.shape, np.int32)
    most_levels = int(math.sqrt(2 * total.sum())) + 1  # distinct positive numbers with that sum
    levels = np.zeros((caches, most_levels), np.int32)
    crowds = np.zeros((caches, most_levels), np.int32)
    for cache in range(caches):
        entry = head(cache, ONCE)
        for k in range(stores.caches.filled[cache]):
            entry = stores.lru.queues.entries[entry].older
            item = stores.lru.queues.entries[entry].item
            rank[cache, item] = k + 1
            by_rank[cache, k] = accesses[cache, item]
        histogram = np.zeros(stores.most_accesses[cache] + 1, np.int32)
        for item in range(items):
            histogram[accesses[cache, item]] += rank[cache, item] == 0
        for i, level in enumerate(np.flatnonzero(histogram[1:]) + 1):
            levels[cache, i] = level
            crowds[cache, i] = histogram[level]
    pooled = accesses.sum(axis=0) / max(total.sum(), 1)
    return Tables(seconds, rank, stores.last_s.copy(), accesses, total, pooled, by_rank, levels, crowds)


@compiled
def chance_pushed_out(tables: Tables, cache: int, rank: int, waited: float) -> float:
    """The chance that enough less recent items were asked for to evict the one of this rank, unless it was too.

    `waited` is the time since the tables were sent, over the time that they cover. The count is taken as normal.
    """
    capacity = tables.by_rank.shape[1]
    mean = 0.0
    variance = 0.0
    for k in range(rank, capacity):
        asked = -math.expm1(-tables.by_rank[cache, k] * waited)
        mean += asked
        variance = variance + asked * (1 - asked)
    for i in range(tables.levels.shape[1]):
        if tables.levels[cache, i] == 0:
            break
        asked = -math.expm1(-tables.levels[cache, i] * waited)
        crowd = tables.crowds[cache, i]
        mean = mean + crowd * asked
        variance = variance + crowd * asked * (1 - asked)
    needed = capacity - rank + 0.5  # with the continuity correction
    return 0.5 * math.erfc((needed - mean) / math.sqrt(2 * variance)) if variance > 0 else 1.0 * (mean > needed)


@compiled
def chance_cached(tables: Tables, cache: int, item: int, seconds: float) -> tuple[float, float]:
    """The paper's P_in, corrected, and the chance of having been pushed out on which it rests."""
    if tables.rank[cache, item] == 0:
        return 0.0, 1.0
    waited = (seconds - tables.sent_s) / tables.sent_s
    pushed = chance_pushed_out(tables, cache, tables.rank[cache, item], waited)
    return 1 - math.exp(-tables.accesses[cache, item] * waited) * pushed, pushed
