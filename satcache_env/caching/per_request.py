"""Caches that run a classic algorithm on every request, as real ones do, in place of following actions."""

from typing import Literal

import numpy as np

from satcache_env.caching.algorithms import AGAIN, ALGORITHMS, ONCE, run
from satcache_env.caching.queues import Queues, empty_queues, oldest
from satcache_env.caching.window import Caches
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

Caching = Literal["agent", "fifo", "lru", "lfu", "arc", "sieve", "s3fifo", "gdsf"]
CACHING_MEANING = "agent follows the actions; the name of a classic algorithm runs it on every request instead"


class PerRequestCaches:
    def __init__(self, algorithm: str, caches: Caches) -> None:
        self.algorithm, self.capacity, self.written = ALGORITHMS.index(algorithm), caches.capacity, 0
        one = empty_queues(len(caches.size))._replace(size=caches.size)
        self.queues = Queues(*(np.tile(part, (len(caches.capacity), 1)) for part in one))  # a row for each cache

    def serve(self, receivers: Array, items: Array) -> Array:
        """Give each request, in order, to its receiver. Returns who held its item as it came: [request, cache]."""
        found, written = _serve(self.algorithm, self.queues, self.capacity, receivers.astype(np.int64), items)
        self.written += written
        return found

    def copy_into(self, caches: Caches) -> int:
        """Make `caches` hold what these hold, for observations. Returns the size written since the last call."""
        _copy(self.queues, caches)
        written, self.written = self.written, 0
        return written


def per_request_caches(caching: str, caches: Caches) -> PerRequestCaches | None:
    """For the setting `caching`; None where the agents decide."""
    return None if caching == "agent" else PerRequestCaches(caching, caches)


@compiled
def _one(queues: Queues, cache: int) -> Queues:
    newer, older, queue, size, mark, total, memo, priority = queues
    return Queues(
        newer[cache], older[cache], queue[cache], size[cache], mark[cache], total[cache], memo[cache], priority[cache]
    )


@compiled
def _serve(algorithm: int, queues: Queues, capacity: Array, receivers: Array, items: Array) -> tuple[Array, int]:
    found, written = np.empty((len(items), len(capacity)), np.bool_), 0
    for request, item in enumerate(items):
        for cache in range(len(capacity)):
            found[request, cache] = ONCE <= queues.queue[cache, item] <= AGAIN
        cache, size = receivers[request], queues.size[0, item]
        if size <= capacity[cache]:
            run(algorithm, _one(queues, cache), capacity[cache], items[request : request + 1])
            written += size * (not found[request, cache])
    return found, written


@compiled
def _copy(queues: Queues, caches: Caches) -> None:
    for cache in range(len(caches.filled)):
        own, word, bit, count = _one(queues, cache), cache >> 6, np.uint64(1) << np.uint64(cache & 63), 0
        for item in caches.stored[cache, : caches.filled[cache]]:
            caches.holders[item, word] &= ~bit
        for queue in (ONCE, AGAIN):
            item = oldest(own, queue)
            while item < len(own.queue):
                caches.holders[item, word] |= bit
                caches.stored[cache, count] = item
                item, count = own.newer[item], count + 1
        caches.filled[cache] = count
