"""Caches that run a user's `Eviction`: the loop of `per_request`, in plain Python."""

import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from satcache_env.caching.admission import ADMIT_ALL, Filter, is_on, passes
from satcache_env.caching.eviction import Eviction, Request
from satcache_env.caching.look_up import HERE, MISSED, UNSERVED, Arrivals, MissDelay, Topology
from satcache_env.caching.store import Caches, evict, may_write, pay, write
from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError


def _as_python_numbers(caches: Caches) -> Caches:
    """The same memory, through views that Python reads several times as fast as it reads NumPy's arrays."""
    views: dict[str, Any] = {name: array.data for name, array in caches._asdict().items() if name != "holders"}
    return caches._replace(**views)


class UsersCaches:
    """It has the methods of `PerRequestCaches`."""

    def __init__(
        self, make: Callable[[int], Eviction], caches: Caches, slot_s: float = 1, admission: Filter = ADMIT_ALL
    ) -> None:
        self.caches = caches
        self.slot_s = slot_s
        self.admission = admission
        self.buckets = caches.tokens.tolist()  # which start full
        self.algorithms = [make(capacity) for capacity in caches.capacity.tolist()]
        self.places: dict[int, dict[int, int]] = {}  # by cached item, and then by holder
        self.written = 0
        self.step = 0

    def serve(self, topology: Topology, arrivals: Arrivals, step: int, miss_ms: MissDelay = lambda *_: 0.0) -> Array:
        neighbours, has_origin, parents = (part.tolist() for part in topology)
        sizes = self.caches.size[arrivals.item].tolist()
        caches = _as_python_numbers(self.caches)
        filters = is_on(self.admission)
        self.written = 0
        self.step = step
        found = []
        for node, item, reach, size in zip(*(part.tolist() for part in arrivals), sizes, strict=True):
            holders = self.places.get(item, ())
            if node in holders:
                found.append(HERE)
                self.algorithms[node].hit(self._request(caches, node, item, size))
                continue
            where = MISSED if node >= 0 and has_origin[node] else UNSERVED
            if node >= 0 and holders:
                for place, neighbour in enumerate(neighbours[node][:reach]):
                    if neighbour in holders:
                        where = place
                        break
            found.append(where)
            if where == UNSERVED:
                continue
            parent = parents[node]
            if where >= 0 and (holder := neighbours[node][where]) != parent:
                lent = self._request(caches, holder, item, size)
                self.algorithms[holder].served_neighbour(lent)
                if filters:
                    self.algorithms[holder].hit(lent)
            passed = not filters or passes(self.admission, caches, node, item, where >= 0)
            writable = passed and may_write(caches, node, size)
            self._miss(
                caches, self._request(caches, node, item, size, where >= 0, writable, miss_ms(node, where, size))
            )
            if parent in holders:
                self.algorithms[parent].hit(self._request(caches, parent, item, size))
            elif parent >= 0:
                writable = may_write(caches, parent, size)
                self._miss(
                    caches, self._request(caches, parent, item, size, False, writable, miss_ms(parent, MISSED, size))
                )
        return np.array(found, np.int32)

    def receive(self, node: int, item: int, passed: bool, step: int, delay_ms: float) -> None:
        """One request at one cache, as `per_request.receive` takes it."""
        caches = self.caches
        size = int(caches.size[item])
        self.step = step
        if node in self.places.get(item, ()):
            self.algorithms[node].hit(self._request(caches, node, item, size))
        else:
            writable = passed and bool(may_write(caches, node, size))
            self._miss(caches, self._request(caches, node, item, size, False, writable, delay_ms))

    def halve_counts(self) -> None:
        """A user's algorithm ages its own, by `request.time_s`."""

    def sort_stored(self) -> None:
        """A user's algorithm has no order that the store knows."""

    def _request(
        self,
        caches: Caches,
        node: int,
        item: int,
        size: int,
        from_neighbour: bool = False,
        writable: bool = True,
        delay_ms: float = 0.0,
    ) -> Request:
        tokens = caches.tokens[node]
        if tokens <= 0:
            token_share = 0.0
        elif tokens == math.inf:
            token_share = 1.0
        else:
            token_share = tokens / self.buckets[node]
        time_s = self.step * self.slot_s
        return Request(item, size, self.step, from_neighbour, writable, node, token_share, delay_ms, time_s)

    def _miss(self, caches: Caches, request: Request) -> None:
        node = request.node
        item = request.item
        size = request.size
        algorithm = self.algorithms[node]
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
