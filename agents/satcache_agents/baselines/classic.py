"""The classic caches as policies, in two forms.

In the first, each agent replays the slot's requests through the textbook algorithm, and then asks for the cache that
this would have left. In the second the world itself runs the algorithm, so the cache changes with every request. With
one request a slot the two are the same.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env import Contract, SatCacheError
from satcache_env.caching.algorithms import AGAIN, ONCE, arc, fifo, gdsf, lfu, lru, s3fifo, sieve
from satcache_env.caching.algorithms import AGAIN_GHOST as AGAIN_GHOST
from satcache_env.caching.algorithms import ONCE_GHOST as ONCE_GHOST
from satcache_env.caching.queues import Queues, empty_queues
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled


@compiled
def _admissible(size: Array, capacity: int, items: Array, sizes: Array) -> Array:
    """Note the items' sizes, and leave out those larger than the whole cache."""
    for i in range(len(items)):
        size[items[i]] = sizes[i]
    return items[sizes <= capacity]


@compiled
def _mark_cached(queue: Array, candidates: Array, scores: Array) -> None:
    for place, item in enumerate(candidates):
        scores[place] = item >= 0 and (queue[item] == ONCE or queue[item] == AGAIN)


class Classic(Policy):
    replay: ClassVar[Callable[[Queues, int, Array], None]]

    def reset(self, seed: int) -> None:
        self.queues = [empty_queues(self.contract.items) for _ in self.contract.agents]
        self.capacity: list[int] = []

    def act(self, view: View) -> Array:
        self.capacity = self.capacity or view.infos["room"].tolist()  # caches start empty
        (start, items, sizes), candidates = view.requests, view.infos["item_ids"]
        scores = np.empty(candidates.shape, np.float32)
        for agent, (queues, capacity) in enumerate(zip(self.queues, self.capacity, strict=True)):
            own = slice(start[agent], start[agent + 1])
            type(self).replay(queues, capacity, _admissible(queues.size, capacity, items[own], sizes[own]))
            _mark_cached(queues.queue, candidates[agent], scores[agent])
        return scores


class Fifo(Classic):
    replay = fifo


class Lru(Classic):
    replay = lru


class Lfu(Classic):
    replay = lfu


class Sieve(Classic):
    replay = sieve


class Arc(Classic):
    replay = arc


class S3Fifo(Classic):
    replay = s3fifo


class Gdsf(Classic):
    replay = gdsf


class PerRequest(Policy):
    """A scheme that the world runs under its setting `caching`, and for which actions do not count."""

    caching: ClassVar[str]

    def __init__(self, contract: Contract) -> None:
        super().__init__(contract)
        if contract.settings.caching != self.caching:
            raise SatCacheError(f"this cache runs inside the world; make the environment with caching={self.caching!r}")

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"caching": cls.caching}

    def act(self, view: View) -> Array:
        return np.zeros(view.observations.shape[:2], np.float32)


class FifoPerRequest(PerRequest):
    caching = "fifo"


class LruPerRequest(PerRequest):
    caching = "lru"


class LfuPerRequest(PerRequest):
    caching = "lfu"


class ArcPerRequest(PerRequest):
    caching = "arc"


class SievePerRequest(PerRequest):
    caching = "sieve"


class S3FifoPerRequest(PerRequest):
    caching = "s3fifo"


class GdsfPerRequest(PerRequest):
    caching = "gdsf"
