"""MADDPG (Lowe et al., "Multi-Agent Actor-Critic for Mixed Cooperative-Competitive Environments") over candidates.

One local actor scores each candidate from its own features, for every agent. A central critic learns from replay,
against target networks, what each candidate is worth to the team. docs/maddpg.md gives the method and the reasons.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from satcache_agents.learners.base import Learner, below, prefixed
from satcache_agents.learners.maddpg.config import MaddpgConfig
from satcache_agents.learners.maddpg.critic import Critic
from satcache_agents.learners.maddpg.free_writes import DividedItems, WholeItems
from satcache_agents.learners.maddpg.scarce_writes import ScarceWrites
from satcache_agents.learners.networks import follow, target_of
from satcache_agents.learners.replay import Replay
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.world import World

CRITICS: dict[str, type[Critic]] = {"scores": WholeItems, "shares": DividedItems, "leo_cdn": ScarceWrites}


def critic_for(contract: Contract) -> type[Critic]:
    """The scenario's own, or else the one for its kind of action."""
    return CRITICS.get(contract.scenario) or CRITICS[contract.action]


class Maddpg(Learner):
    Config = MaddpgConfig
    reads_rewards = False
    by_scenario: ClassVar = {
        # On the ring, an actor that is sure too soon settles on who holds what, and no gradient moves it from there.
        "soc_video": {"entropy": 0.6, "noise": 0.1, "replay_slots": 60},
        "leo_coded": {"steps": 2000, "eval_every": 200, "replay_slots": 100, "discount": 0, "actor_delay": 200},
        "leo_cdn": {
            **{"steps": 3600, "eval_every": 1200, "eval_episodes": 1, "hidden": 32, "critic_hidden": 64},
            **{"discount": 0.997, "noise": 0, "replay_slots": 40, "actor_delay": 20, "update_every": 2},
            **{"actor_learning_rate": 5e-3, "critic_learning_rate": 4e-3, "target_rate": 0.05},
        },
    }
    actor: Any
    replay: Replay

    def __init__(self, world: World, config: MaddpgConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.part = critic_for(world.contract)(self, world)
        self.critic: Any = self.part.network
        self.averages: Any = self.part.averages
        self.target_actor, self.target_critic = target_of(self.actor), target_of(self.critic)
        names = ("actor", "critic", "target_actor", "target_critic", "averages")
        self.networks = nn.ModuleDict({name: getattr(self, name) for name in names}).to(device)
        self.optimisers = {name: torch.optim.Adam(self.networks[name].parameters(), fused=True) for name in names[:2]}
        self.replay = Replay(config.replay_slots)

    @staticmethod
    def new_actor(contract: Contract, config: MaddpgConfig) -> nn.Module:
        return critic_for(contract).new_actor(contract, config)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        config, part = self.config, self.part
        self.fade = fade = max(1 - progress, 0.02)
        part.begin(world, rng)
        with torch.no_grad():
            actions = self.actor.explore(self.tensor(world.observations), rng, config.noise, fade)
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

    def state(self) -> dict[str, Array]:
        return super().state() | prefixed("critic", self.part.state())

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.part.restore(below("critic", state))
