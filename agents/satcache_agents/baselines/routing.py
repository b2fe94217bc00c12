"""The routing schemes of Tang et al., "Opportunistic Content-Aware Routing in Satellite-Terrestrial Integrated
Networks". The gateway is candidate 0 and gains nothing, so an argmax probes a cache only for a positive gain."""

from typing import Any, ClassVar

import numpy as np

from satcache_agents.policy import Policy, Rule, View
from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled


class Spfr(Policy):
    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"tables": False}  # it reads none, so it is charged for none

    def act(self, view: View) -> Array:
        return np.zeros(len(self.contract.agents), np.int64)


class Cr(Policy):
    """The nearest cache that had the item when last heard of, if it is nearer than the ground."""

    def act(self, view: View) -> Array:
        believed = np.maximum(view.feature("listed"), view.feature("known_in")) > view.feature("known_out")
        return (believed * view.infos["saved_ms"]).argmax(axis=1)


class Ocr(Policy):
    def act(self, view: View) -> Array:
        chance = view.feature("predicted")
        wasted = view.infos["wasted_ms"]
        return _best_gain(chance, view.infos["saved_ms"], wasted)


@compiled
def _best_gain(chance: Array, saved: Array, wasted: Array) -> Array:
    choices = np.zeros(len(chance), np.int64)
    for agent in range(len(chance)):
        best = 0.0
        for place in range(1, chance.shape[1]):
            gain = chance[agent, place] * (saved[agent, place] + wasted[agent, place]) - wasted[agent, place]
            if gain > best:
                best = gain
                choices[agent] = place
    return choices


class RoutingRule(Rule):
    """`ocr`, with the chance of a hit corrected by the other features, and with a margin for each probe."""

    constants: ClassVar = {
        "predicted": (0.9, 0.1),  # the chance is a weighted sum of these features
        "listed": (0.0, 0.05),
        "pushed_out": (0.0, 0.03),
        "recency": (0.0, 0.05),
        "rate_here": (0.05, 0.08),
        "rate_pooled": (0.05, 0.08),
        "unlisted_pooled": (0.1, 0.1),  # a popular item may have entered the cache since the last tables
        "margin_ms": (0.0, 3.0),
    }

    def act(self, view: View) -> Array:
        k = self.k
        active = np.flatnonzero(view.infos["active"])
        seen = dict(zip(self.contract.feature_names, np.moveaxis(view.observations[active], 2, 0), strict=True))
        seen["unlisted_pooled"] = (1 - seen["listed"]) * seen["rate_pooled"]
        chance = np.clip(sum(k[name] * seen[name] for name in k if name != "margin_ms"), 0, 1)
        chance = np.where(seen["known_in"] + seen["known_out"] > 0, seen["known_in"], chance)
        wasted_ms = view.infos["wasted_ms"][active]
        gain_ms = chance * (view.infos["saved_ms"][active] + wasted_ms) - wasted_ms - k["margin_ms"]
        choices = np.zeros(len(self.contract.agents), np.int64)
        choices[active] = (gain_ms * seen["valid"] * (1 - seen["gateway"])).argmax(axis=1)
        return choices


class Ncpca(Spfr):
    """Caches on the most central satellites, which favour popular items and answer requests that pass through."""

    grid: ClassVar = {"admission_power": (0, 0.5, 1, 2, 3, 4, 6, 9, 14)}

    def __init__(self, contract: Contract, admission_power: float = 1) -> None:
        super().__init__(contract)
        if contract.settings.placement != "betweenness" or not contract.settings.on_path_hits:
            needed = self.world_settings(contract, admission_power=admission_power)
            raise SatCacheError(f"ncpca is a change to the world; make the environment with {needed}")

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"tables": False, "placement": "betweenness", "on_path_hits": True, "admission_power": 1} | arguments
