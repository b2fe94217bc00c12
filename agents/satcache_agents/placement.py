"""Schemes that say what each cache should hold, from the whole catalogue."""

import math
from abc import abstractmethod
from numbers import Real
from typing import Any

import numpy as np

from satcache_agents.policy import Knows, Rule, View, routed
from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.registry import offers_of
from satcache_env.user_code import call


class Placement(Rule):
    """A policy for leo_cdn that plans every cache. A subclass defines `place`.

    Each cache moves toward its plan as fast as the write limit allows, and evicts only what the plan leaves out. What
    it fetches loads links and gateways as a prefetch does.

    Attributes:
        routing: A value of the setting `routing`, for a world that leaves it at "agent". For "agent", define `route`.
        pace: The most items that a cache fetches in a step, on average; None leaves that to the write limit alone.
    """

    knows: Knows = "central"
    routing: str = "smoothed"
    pace: float | None = None

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        if "placement" not in offers_of(contract.scenario):
            raise SatCacheError(f"{cls.__name__} is a Placement, and {contract.scenario} follows no plan; use leo_cdn")
        return {"caching": "placement", "interface": "candidates"} | routed(contract, cls.routing)

    @abstractmethod
    def place(self, view: View) -> Any:
        """Plan the caches before a step.

        Args:
            view: The world as this policy may see it. Only an oracle may name an item that nobody has requested yet.

        Returns:
            Item ids [agent, k], best first and padded with -1; or None to keep the last plan.
        """

    def route(self, view: View) -> Any:
        """Each satellite's weights for its three nearest gateways, [agent, 3]. They count if `routing` is "agent"."""
        return 0

    def act(self, view: View) -> Array:
        from satcache_env.scenarios.leo_cdn.interface import ROUTES

        plan = call("a placement's place", self.place, view=view)
        if plan is not None:
            view._hand_over(plan, self._checked_pace())
        actions = np.zeros((len(self.contract.agents), self.contract.candidates), np.float32)
        weights = call("a placement's route", self.route, view=view)
        if np.shape(weights) not in ((), (len(actions), ROUTES)):
            raise SatCacheError(f"route must return weights of shape {(len(actions), ROUTES)}, not {np.shape(weights)}")
        actions[:, :ROUTES] = weights
        return actions

    def _checked_pace(self) -> float | None:
        pace = self.pace
        if pace is not None and not (isinstance(pace, Real) and 0 < pace < math.inf):
            raise SatCacheError(f"a placement's `pace` must be None or a number above 0, not {pace!r}")
        return pace
