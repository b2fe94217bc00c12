"""The part of MADDPG that depends on the task."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor, nn

from satcache_agents.learners.maddpg.config import MaddpgConfig
from satcache_env import Contract
from satcache_env.core.arrays import Array

if TYPE_CHECKING:
    from satcache_agents.learners.maddpg.algorithm import Maddpg


class Critic(ABC):
    """A central critic: its network, the transitions that it learns from, and its judgement of the actor."""

    network: nn.Module
    averages: nn.Module  # running figures, as buffers; `updates` counts the critic's

    def __init__(self, learner: "Maddpg", world: Any) -> None:
        self.learner, self.config = learner, learner.config

    @staticmethod
    @abstractmethod
    def new_actor(contract: Contract, config: MaddpgConfig) -> nn.Module:
        """The actor whose actions this critic can judge."""

    @abstractmethod
    def collect(self, world: Any, actions: Array, rng: np.random.Generator) -> Array:
        """Step the world, and add to the learner's replay what there is to learn from. Returns the rewards."""

    @abstractmethod
    def loss(self, transition: dict[str, Array], rng: np.random.Generator) -> Tensor:
        """The temporal-difference error, against the learner's target networks."""

    @abstractmethod
    def actor_loss(self, transition: dict[str, Array], rng: np.random.Generator) -> Tensor:
        """What the actor should lower, by the critic's values."""

    def begin(self, world: Any, rng: np.random.Generator) -> None:  # noqa: B027
        """Called before the actor acts."""

    def state(self) -> dict[str, Array]:
        """What it needs in order to resume, beyond its network, its averages and the replay."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:  # noqa: B027
        """The reverse of `state`."""
