"""A user's eviction algorithm as a policy."""

from typing import Any

from satcache_agents.baselines.classic import PerRequest
from satcache_agents.policy import Policy, routed
from satcache_env import Contract, Eviction
from satcache_env.caching.eviction import caching_text


def eviction_policy(name: str, algorithm: type[Eviction]) -> type[Policy]:
    """`name` is the algorithm's value of the setting `caching`. Where there is routing, it routes as `lru` does."""

    class Evicting(PerRequest):
        eviction = algorithm
        constants = algorithm.constants
        grid = algorithm.grid

        def __init__(self, contract: Contract, **arguments: float) -> None:
            self.caching = caching_text(name, arguments)
            super().__init__(contract)

        @classmethod
        def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
            return {"caching": caching_text(name, arguments), "interface": "candidates"} | routed(contract)

    return Evicting
