"""The classic caches as policies, in two forms.

In the first, each agent replays the slot's requests through the textbook algorithm, and then asks for the cache that
this would have left. In the second the world itself runs the algorithm, so the cache changes with every request. With
one request a slot the two are the same.
"""

from typing import Any, ClassVar

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env import Contract, SatCacheError
from satcache_env.caching.per_request import PerRequestCaches, receive
from satcache_env.caching.store import Caches, empty_caches, holds
from satcache_env.caching.window import Requests
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf


@compiled_leaf
def _replay(algorithm: Any, caches: Caches, requests: Requests, candidates: Array, scores: Array) -> None:
    """Each agent's requests, and then a score of 1 for each of its candidates that they leave cached."""
    for agent in range(len(scores)):
        for request in range(requests.start[agent], requests.start[agent + 1]):
            receive(algorithm, caches, agent, requests.items[request], requests.sizes[request], True)
        for place, item in enumerate(candidates[agent]):
            scores[agent, place] = item >= 0 and holds(caches.holders, item, agent)


class Classic(Policy):
    caching: ClassVar[str]  # the algorithm

    def reset(self, seed: int) -> None:
        self.model: PerRequestCaches | None = None

    def act(self, view: View) -> Array:
        if self.model is None:
            capacity = view.infos["room"]  # caches start empty
            items = self.contract.items
            no_sizes = np.zeros(items)  # requests bring them
            caches = empty_caches(capacity, no_sizes, min(int(capacity.max()), items))
            self.model = PerRequestCaches(self.caching, caches)
        requests = view.requests
        candidates = view.infos["item_ids"]
        scores = np.empty(candidates.shape, np.float32)
        self.model.reserve(len(requests.items))
        _replay(self.model.algorithm, self.model.caches, requests, candidates, scores)
        return scores


class PerRequest(Policy):
    """A scheme that the world runs under its setting `caching`, and for which actions do not count."""

    caching: str

    def __init__(self, contract: Contract) -> None:
        super().__init__(contract)
        if contract.settings.caching != self.caching:
            raise SatCacheError(f"this cache runs inside the world; make the environment with caching={self.caching!r}")

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"caching": cls.caching}

    def act(self, view: View) -> Array:
        return np.zeros((len(self.contract.agents), self.contract.candidates), np.float32)
