"""Baselines of a few lines that suit any scenario of their kind."""

from typing import Any, ClassVar

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.decay import Decay


class Random(Policy):
    def reset(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def act(self, view: View) -> Array:
        scores = self.rng.random((len(self.contract.agents), self.contract.candidates), np.float32)
        return scores if self.contract.action != "choice" else (scores * view.infos["action_mask"]).argmax(axis=1)


class NoCache(Policy):
    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        """A cache that ranks whole items always fills, so it must be given no room."""
        names = type(contract.settings).model_fields if contract.action == "scores" else ()
        return {name: 0 for name in names if "capacity" in name}

    def act(self, view: View) -> Array:
        return np.zeros((len(self.contract.agents), self.contract.candidates), np.float32)


class MostPopular(Policy):
    knows = "oracle"

    def act(self, view: View) -> Array:
        """Scores just below 1, so that where items divide they are stored whole."""
        ranks = np.argsort(np.argsort(-view.oracle.popularity(), kind="stable"))
        return 1 - ranks[view.infos["item_ids"]] * 2.0**-24


class DecayedLfu(Policy):
    """Counts every request that an agent receives, cached or not, and lets the counts fade."""

    grid: ClassVar = {"half_life_slots": (0.5, 1, 2, 3, 5, 10, 20, 40, 80, 160, 320, 1000, 3000, 10_000)}

    def __init__(self, contract: Contract, half_life_slots: float = 40) -> None:
        super().__init__(contract)
        self.half_life_slots = half_life_slots

    def reset(self, seed: int) -> None:
        self.counts = np.zeros((len(self.contract.agents), self.contract.items))
        self.decay = Decay(self.half_life_slots)

    def act(self, view: View) -> Array:
        agents = np.arange(len(self.counts))
        weight = self.decay.advance(self.counts)
        np.add.at(self.counts, (np.repeat(agents, np.diff(view.requests.start)), view.requests.items), weight)
        rates = self.counts[agents[:, None], view.infos["item_ids"]] * self.decay.scale
        return rates / (1 + rates) * view.infos["valid"]
