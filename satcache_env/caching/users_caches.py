"""Caches that run a user's `Eviction`: the loop of `per_request`, in plain Python."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from satcache_env.caching.eviction import Eviction, Request
from satcache_env.caching.look_up import HERE, ORIGIN, UNSERVED, Arrivals, Topology
from satcache_env.caching.store import Caches, evict, may_write, pay, write
from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError


def _as_python_numbers(caches: Caches) -> Caches:
    """The same memory, through views that Python reads several times as fast as it reads NumPy's arrays."""
    views: dict[str, Any] = {name: array.data for name, array in caches._asdict().items() if name != "holders"}
    return caches._replace(**views)


class UsersCaches:
    """It has the methods of `PerRequestCaches`."""

    def __init__(self, make: Callable[[int], Eviction], caches: Caches) -> None:
        self.caches = caches
        self.algorithms = [make(capacity) for capacity in caches.capacity.tolist()]
        self.places: dict[int, dict[int, int]] = {}  # by cached item, and then by holder
        self.written = 0

    def serve(self, topology: Topology, arrivals: Arrivals, step: int) -> Array:
        neighbours, has_origin, parents = (part.tolist() for part in topology)
        sizes = self.caches.size[arrivals.item].tolist()
        caches = _as_python_numbers(self.caches)
        self.written = 0
        found = []
        for node, item, reach, size in zip(*(part.tolist() for part in arrivals), sizes, strict=True):
            holders = self.places.get(item, ())
            if node in holders:
                found.append(HERE)
                self.algorithms[node].hit(Request(item, size, step, False))
                continue
            where = ORIGIN if node >= 0 and has_origin[node] else UNSERVED
            if node >= 0 and holders:
                for place, neighbour in enumerate(neighbours[node][:reach]):
                    if neighbour in holders:
                        where = place
                        break
            found.append(where)
            if where == UNSERVED:
                continue
            self._miss(caches, node, item, size, step, where >= 0)
            parent = parents[node]
            if parent in holders:
                self.algorithms[parent].hit(Request(item, size, step, False))
            elif parent >= 0:
                self._miss(caches, parent, item, size, step, False)
        return np.array(found, np.int32)

    def sort_stored(self) -> None:
        """A user's algorithm has no order that the store knows."""

    def _miss(self, caches: Caches, node: int, item: int, size: int, step: int, from_neighbour: bool) -> None:
        algorithm = self.algorithms[node]
        request = Request(item, size, step, from_neighbour, may_write(caches, node, size))
        admitted = algorithm.admit(request)
        if admitted is None:
            raise SatCacheError(f"{type(algorithm).__name__}.admit returned nothing; return True or False")
        if not (admitted and request.writable):
            return
        pay(caches, node, size)
        while caches.room[node] < size:
            self._evict(caches, node, algorithm.victim(request))
        self.places.setdefault(item, {})[node] = write(caches, node, item, size)
        self.written += size
        algorithm.insert(request)

    def _evict(self, caches: Caches, node: int, victim: int) -> None:
        try:
            place = self.places[victim].pop(node)
        except (KeyError, TypeError):
            raise SatCacheError(
                f"{type(self.algorithms[node]).__name__}.victim returned {reprlib.repr(victim)}, which is not cached; "
                "return the id of an item that `insert` was given, and forget it"
            ) from None
        moved = evict(caches, node, place)
        if moved != victim:
            self.places[moved][node] = place
        if not self.places[victim]:
            del self.places[victim]
