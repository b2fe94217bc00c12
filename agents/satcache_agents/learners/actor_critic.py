"""The loop that `maddpg` and `fitted_value` share: an actor and a critic that learn from replay, with target networks.

What the critic sees and what it is trained on make the algorithm, and those are a `CriticMethod`'s.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents.learners.base import Learner, below, prefixed
from satcache_agents.learners.networks import follow, target_of
from satcache_agents.learners.replay import Replay
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.world import World


class CriticMethod(ABC):
    """A critic: its network, the transitions that it learns from, and its judgement of the actor."""

    network: nn.Module
    averages: nn.Module  # running figures, as buffers; `updates` counts the critic's

    def __init__(self, learner: "ActorCritic", world: Any) -> None:
        self.learner = learner
        self.config = learner.config

    @staticmethod
    @abstractmethod
    def new_actor(contract: Contract, config: Any) -> nn.Module:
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

    def enter_world(self, world: Any) -> None:  # noqa: B027
        """Under `vary`, called as each episode starts."""

    def begin(self, world: Any, rng: np.random.Generator) -> None:  # noqa: B027
        """Called before the actor acts."""

    def state(self) -> dict[str, Array]:
        """What it needs in order to resume, beyond its network, its averages and the replay."""
        return {}

    def restore(self, state: dict[str, Array]) -> None:  # noqa: B027
        """The reverse of `state`."""


class ActorCritic(Learner):
    actor: Any
    replay: Replay

    def __init__(self, world: World, config: Any, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.part = self.critic_for(world.contract)(self, world)
        self.critic: Any = self.part.network
        self.averages: Any = self.part.averages
        self.target_actor = target_of(self.actor)
        self.target_critic = target_of(self.critic)
        names = ("actor", "critic", "target_actor", "target_critic", "averages")
        self.networks = nn.ModuleDict({name: getattr(self, name) for name in names}).to(device)
        self.optimisers = {name: torch.optim.Adam(self.networks[name].parameters(), fused=True) for name in names[:2]}
        self.replay = Replay(config.replay_slots)

    @staticmethod
    @abstractmethod
    def critic_for(contract: Contract) -> type[CriticMethod]:
        """The kind of critic that suits this task."""

    @classmethod
    def new_actor(cls, contract: Contract, config: Any) -> nn.Module:
        return cls.critic_for(contract).new_actor(contract, config)

    def enter_world(self, world: World) -> None:
        super().enter_world(world)
        self.part.enter_world(world)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        config = self.config
        part = self.part
        self.fade = fade = max(1 - progress, 0.02)
        part.begin(world, rng)
        with torch.no_grad():
            actions = self.explore(world, rng)
        logged = {"reward": float(part.collect(world, actions.cpu().numpy(), rng).mean())}
        if not self.replay or world.cycle % config.update_every:
            return logged
        for_critic, for_actor = self.replay.sample(rng, 2)
        loss = part.loss(for_critic, rng)
        self.descend("critic", loss, config.critic_learning_rate * fade)
        follow(self.target_critic, self.critic, config.target_rate)
        logged["critic_loss"] = loss.item()
        self.averages.updates += 1
        if self.averages.updates > config.actor_delay:
            loss = part.actor_loss(for_actor, rng)
            self.descend("actor", loss, config.actor_learning_rate * fade)
            follow(self.target_actor, self.actor, config.target_rate)
            logged["actor_loss"] = loss.item()
        return logged

    def explore(self, world: World, rng: np.random.Generator) -> Tensor:
        """The actions to train on."""
        return self.actor.explore(self.tensor(world.observations), rng, self.config.noise, self.fade)

    def state(self) -> dict[str, Array]:
        return super().state() | prefixed("critic", self.part.state())

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.part.restore(below("critic", state))
