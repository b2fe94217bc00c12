"""Caches that run a built-in eviction algorithm on every request, as real ones do, in place of following actions."""

from typing import Any

import numpy as np

from satcache_env.caching.admission import ADMIT_ALL, Filter, is_on, passes
from satcache_env.caching.ageing import halve_counts
from satcache_env.caching.algorithms import AGAIN, ALGORITHMS, ONCE, Access
from satcache_env.caching.eviction import RESERVED, users_eviction
from satcache_env.caching.look_up import HERE, UNSERVED, Arrivals, MissDelay, Topology, find_holder
from satcache_env.caching.queues import (
    NONE,
    Queues,
    empty_queues,
    find,
    forget,
    head,
    new_entry,
    oldest,
    with_spare_entries,
)
from satcache_env.caching.store import Caches, evict_of_size, holds, may_write, pay, write
from satcache_env.caching.users_caches import UsersCaches
from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.kernels.jit import compiled_leaf, compiled_method, plain_or_compiled

hit = compiled_method("hit")
admit = compiled_method("admit")
victim = compiled_method("victim")
insert = compiled_method("insert")


class PerRequestCaches:
    """Every node's cache under one built-in algorithm.

    Attributes:
        written: The size that the last call of `serve` stored.
    """

    def __init__(
        self, algorithm: str, caches: Caches, capacity_items: int | None = None, admission: Filter = ADMIT_ALL
    ) -> None:
        nodes, most_items = caches.stored.shape
        self.caches = caches
        self.admission = admission
        self.algorithm = ALGORITHMS[algorithm].make(empty_queues(nodes), nodes, capacity_items or most_items)
        self.written = 0

    def serve(self, topology: Topology, arrivals: Arrivals, step: int, miss_ms: MissDelay | None = None) -> Array:
        """Serve requests in order. Returns where each found its item as it came, as `look_up` does.

        `step` and `miss_ms` are for users' algorithms.
        """
        self.reserve(2 * len(arrivals.item))  # at its node, and at a parent
        found = np.empty(len(arrivals.item), np.int32)
        self.written = _serve(self.algorithm, self.admission, self.caches, topology, arrivals, found)
        return found

    def reserve(self, entries: int) -> None:
        """Make sure that the algorithm can take this many new items."""
        queues = with_spare_entries(self.algorithm.queues, entries)
        if queues is not self.algorithm.queues:
            self.algorithm = self.algorithm._replace(queues=queues)

    def halve_counts(self) -> None:
        halve_counts(self.algorithm, len(self.caches.capacity))

    def sort_stored(self) -> None:
        """List each cache's items in the order of the algorithm's queues, which observations then show."""
        _sort_stored(self.algorithm.queues, self.caches.stored)


def per_request_caches(
    caching: str, caches: Caches, slot_s: float, capacity_items: int | None = None, admission: Filter = ADMIT_ALL
) -> PerRequestCaches | UsersCaches | None:
    """For the setting `caching`; None unless it names an eviction algorithm."""
    if caching in ALGORITHMS:
        return PerRequestCaches(caching, caches, capacity_items, admission)
    if caching in RESERVED:
        return None
    if make := users_eviction(caching):
        return UsersCaches(make, caches, slot_s, admission)
    raise SatCacheError(f"this process has no eviction {caching!r}; give the class a name with register_eviction")


@compiled_leaf
def _serve(
    algorithm: Any, admission: Filter, caches: Caches, topology: Topology, arrivals: Arrivals, found: Array
) -> int:
    written = 0
    for request, item in enumerate(arrivals.item):
        node = arrivals.node[request]
        where = find_holder(caches.holders, topology, node, item, arrivals.reach[request])
        found[request] = where
        if where == UNSERVED:
            continue
        size = caches.size[item]
        passed = True
        if where != HERE and is_on(admission):
            passed = passes(admission, caches, node, item, where >= 0)
            if where >= 0:  # few copies are made, so the holder must learn that its copy is in use
                receive(algorithm, caches, topology.neighbours[node, where], item, size, False)
        written += receive(algorithm, caches, node, item, size, passed)
        if where != HERE and topology.parent[node] >= 0:
            written += receive(algorithm, caches, topology.parent[node], item, size, True)
    return written


@plain_or_compiled
def receive(algorithm: Any, caches: Caches, node: int, item: int, size: int, passed: bool) -> int:
    """One request at one cache, which may store the item if that has `passed` any filter. Returns the size stored."""
    queues = algorithm.queues
    cached = holds(caches.holders, item, node)
    writable = passed and not cached and may_write(caches, node, size)
    entry = find(queues, node, item) if cached or writable else NONE
    is_new = writable and entry == NONE
    if is_new:
        entry = new_entry(queues, node, item, size)
    request = Access(node, item, size, entry, writable, caches.capacity[node], caches.room[node])
    if cached:
        hit(algorithm, request)
        return 0
    if not (admit(algorithm, request) and writable):
        if is_new:
            forget(queues, entry)
        return 0
    pay(caches, node, size)
    while caches.room[node] < size:
        evicted = queues.entries[victim(algorithm, request)]
        place = evicted.place
        moved = evict_of_size(caches, node, place, evicted.size)
        queues.entries[find(queues, node, moved)].place = place  # harmless if the victim was itself the last
    queues.entries[entry].place = write(caches, node, item, size)
    insert(algorithm, request)
    return size


@compiled_leaf
def _sort_stored(queues: Queues, stored: Array) -> None:
    for node in range(len(stored)):
        place = 0
        for queue in (ONCE, AGAIN):
            entry = oldest(queues, node, queue)
            while entry != head(node, queue):
                stored[node, place] = queues.entries[entry].item
                queues.entries[entry].place = place
                entry = queues.entries[entry].newer
                place += 1
