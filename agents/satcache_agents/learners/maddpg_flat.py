"""MADDPG with the networks and settings of Zhao et al.: MLPs over whole observations, and one scalar reward.

The agents share one actor and one critic, which sees them in order from the agent concerned. A critic each would
take 165 million weights on the default ring.
"""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from satcache_agents.learners.base import Learner, LearnerConfig
from satcache_agents.learners.networks import Mlp, follow, target_of
from satcache_agents.learners.replay import Replay
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.world import World

WIDTHS = (256, 128, 64)


class FlatConfig(LearnerConfig):
    learning_rate: float = Field(1e-3, gt=0, description="Of actor and critic")
    weight_decay: float = Field(1e-4, ge=0, description="Of actor and critic")
    batch: int = Field(8, ge=1, description="Agent-steps in an update")
    discount: float = Field(0.95, ge=0, lt=1, description="The paper gives both 0.9 and 0.95")
    target_rate: float = Field(0.01, gt=0, le=1, description="Share of the way that target networks move in a step")
    noise: float = Field(0.03, ge=0, description="σ of the exploring noise on scores, at the start")
    noise_fade: float = Field(0.9, gt=0, le=1, description="What the noise is multiplied by after each episode")
    replay_agent_steps: int = Field(50_000, ge=1, description="Agent-steps kept for replay")


class Actor(nn.Module):
    def __init__(self, candidates: int, features: int) -> None:
        super().__init__()
        self.network = Mlp(candidates * features, *WIDTHS, candidates)

    def forward(self, observations: Tensor) -> Tensor:
        return self.network(observations.flatten(-2)).sigmoid()


class Critic(nn.Module):
    def __init__(self, agents: int, candidates: int, features: int) -> None:
        super().__init__()
        self.network = Mlp(agents * candidates * (features + 1), *WIDTHS, 1)

    def forward(self, observations: Tensor, actions: Tensor) -> Tensor:
        """[batch], from [batch, agent, C, D] and [batch, agent, C]."""
        return self.network(torch.cat([observations.flatten(1), actions.flatten(1)], 1))[:, 0]


class FlatMaddpg(Learner):
    Config = FlatConfig
    fixed_window = True
    replay: Replay

    def __init__(self, world: World, config: FlatConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.critic = Critic(*world.observations.shape)
        self.target_actor = target_of(self.actor)
        self.target_critic = target_of(self.critic)
        names = ("actor", "critic", "target_actor", "target_critic")
        self.networks = nn.ModuleDict({name: getattr(self, name) for name in names}).to(device)
        self.optimisers = {
            name: torch.optim.AdamW(self.networks[name].parameters(), weight_decay=config.weight_decay, fused=True)
            for name in names[:2]
        }
        self.replay = Replay(-(-config.replay_agent_steps // len(world.contract.agents)))

    @staticmethod
    def new_actor(contract: Contract, config: FlatConfig) -> Actor:
        return Actor(contract.candidates, len(contract.feature_names))

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        config = self.config
        noise = config.noise * config.noise_fade ** (round(progress * config.steps) // self.contract.max_cycles)
        before = world.observations
        with torch.no_grad():
            scores = self.actor(self.tensor(before)).cpu().numpy()
        scores = np.clip(scores + noise * rng.standard_normal(scores.shape), 0, 1).astype(np.float32)
        rewards = world.step(scores)
        self.replay.add(
            {"before": _pack(before), "scores": scores, "rewards": rewards, "after": _pack(world.observations)}
        )
        return {"reward": float(rewards.mean())} | self._update(rng)

    def _update(self, rng: np.random.Generator) -> dict[str, float]:
        config = self.config
        transitions = self.replay.sample(rng, config.batch)
        agents = rng.integers(len(self.contract.agents), size=config.batch)
        batch = {  # in each sample, agent 0 is now the one concerned
            key: self.tensor(np.stack([np.roll(one[key], -i, 0) for one, i in zip(transitions, agents, strict=True)]))
            for key in ("before", "scores", "rewards", "after")
        }
        before = batch["before"] / 255
        after = batch["after"] / 255
        with torch.no_grad():  # episodes end only by truncation, so every target looks ahead
            target = batch["rewards"][:, 0] + config.discount * self.target_critic(after, self.target_actor(after))
        critic_loss = nn.functional.mse_loss(self.critic(before, batch["scores"]), target)
        self.descend("critic", critic_loss, config.learning_rate)

        scores = torch.cat([self.actor(before[:, :1]), batch["scores"][:, 1:]], 1)
        actor_loss = -self.critic(before, scores).mean()
        self.descend("actor", actor_loss, config.learning_rate)
        follow(self.target_critic, self.critic, config.target_rate)
        follow(self.target_actor, self.actor, config.target_rate)
        return {"critic_loss": critic_loss.item(), "actor_loss": actor_loss.item()}


def _pack(observations: Array) -> Array:
    """A byte a feature, so that the published replay size fits in memory."""
    return np.rint(observations * 255).astype(np.uint8)
