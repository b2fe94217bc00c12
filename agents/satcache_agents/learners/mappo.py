"""MAPPO (Yu et al., "The Surprising Effectiveness of PPO in Cooperative Multi-Agent Games"), and IPPO.

It reads only what any outside user has: observations, rewards, infos and `state()`. So it is also the template for a
learner of your own: copy this file, rename the class, and end with `register_learner("mine", Mine)`.
"""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn
from torch.distributions import Categorical, Distribution, Independent, Normal

from satcache_agents import Array, Learner, LearnerConfig, Mlp, Replay
from satcache_agents.learners.networks import row_network
from satcache_env import Contract, World

STEERING = {  # on uav_relief, every learner has the same budget, batch and actor
    **{"steps": 144_000, "eval_every": 24_000, "eval_episodes": 30},
    **{"parallel_worlds": 32, "hidden": 32, "pooled": True},
}
IN_ORBIT = {"steps": 4320, "eval_every": 2160, "eval_episodes": 1}  # and on leo_cdn, the same budget


class MappoConfig(LearnerConfig):
    steps: int = Field(12_000, ge=1, description="Environment steps to train for")
    eval_every: int = Field(3000, ge=1, description="Steps between evaluations")
    centralised: bool = Field(True, description="The critic also sees state(); false makes this IPPO")
    hidden: int = Field(64, ge=1, le=4096, description="Width of the networks' two layers")
    pooled: bool = Field(False, description="The network of a row also sees a summary of the other rows")
    discount: float = Field(0.7, ge=0, lt=1, description="Weight of the next step's value")
    gae_lambda: float = Field(0.9, ge=0, le=1, description="λ of the advantage estimate")
    rollout_steps: int = Field(100, ge=1, description="Steps between updates, over all worlds")
    epochs: int = Field(4, ge=1, description="Passes over a rollout")
    minibatches: int = Field(4, ge=1, description="Gradient steps in a pass")
    clip: float = Field(0.2, gt=0, description="How far the ratio of new to old chances may move from 1")
    learning_rate: float = Field(1e-3, gt=0, description="At the start; it falls to 5% of this")
    noise: float = Field(0.3, gt=0, description="σ of continuous actions at the start; it is learned from there")
    entropy: float = Field(0.0, ge=0, description="Weight of the bonus for keeping actions random")


class Actor(nn.Module):
    """One network for all agents, applied to each row of an observation [..., C, D]. The compact interface has one."""

    def __init__(self, contract: Contract, config: MappoConfig) -> None:
        super().__init__()
        self.kind = contract.action
        outputs = len(contract.weight_names) or 1
        self.network = row_network(len(contract.feature_names), config.hidden, outputs, config.pooled)
        self.log_noise = nn.Parameter(torch.full((outputs,), float(np.log(config.noise))))

    def outputs(self, observations: Tensor) -> Tensor:
        values = self.network(observations).flatten(-2)
        return values - 1e4 * (1 - observations[..., 0]) if self.kind == "choice" else 0.2 * values

    def law(self, observations: Tensor) -> Distribution:
        if self.kind == "choice":
            return Categorical(logits=self.outputs(observations), validate_args=False)
        return Independent(Normal(self.outputs(observations), self.log_noise.exp(), validate_args=False), 1, False)

    def action(self, drawn: Tensor) -> Tensor:
        """Into the action space."""
        return drawn if self.kind == "choice" else drawn.clamp(-1, 1) if self.kind == "weights" else drawn.sigmoid()

    def forward(self, observations: Tensor) -> Tensor:
        """Deployed, it takes its likeliest action."""
        outputs = self.outputs(observations)
        return self.action(outputs.argmax(-1) if self.kind == "choice" else outputs)


class Mappo(Learner):
    Config = MappoConfig
    takes_batches = True
    by_scenario: ClassVar = {
        "leo_routing": {"steps": 40_000, "eval_every": 20_000, "eval_episodes": 1, "discount": 0, "rollout_steps": 200},
        "uav_d2d": {"steps": 6000, "eval_every": 1500, "rollout_steps": 50},
        "leo_coded": {"steps": 3000, "eval_every": 750, "rollout_steps": 20, "discount": 0.3},
        "leo_cdn": {
            **IN_ORBIT,
            **{"discount": 0.97, "gae_lambda": 0.95, "rollout_steps": 60, "epochs": 2, "learning_rate": 3e-3},
        },
        "uav_relief": {
            **STEERING,
            **{"discount": 0.85, "gae_lambda": 0.6, "rollout_steps": 960, "minibatches": 12, "epochs": 2},
            **{"learning_rate": 3e-3, "entropy": 0.01},
        },
    }
    actor: Actor
    replay: Replay

    def __init__(self, world: World, config: MappoConfig, device: torch.device) -> None:
        super().__init__(world, config, device)  # makes `self.actor`; modules and optimisers are saved by themselves
        self.critic = self.new_critic().to(device)
        self.scale = nn.BatchNorm1d(1, 1e-20, None, affine=False).to(device)  # the rewards' running mean and variance
        self.optimiser = torch.optim.Adam([*self.actor.parameters(), *self.critic.parameters()], eps=1e-5, fused=True)
        self.replay = Replay(math.ceil(config.rollout_steps / config.parallel_worlds))  # the rollout so far

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        """The world in which it trains, unless the user says otherwise."""
        if contract.action == "choice" or not hasattr(contract.settings, "interface"):
            return {}
        settings = contract.settings
        if settings.own_reward == "marginal":  # which values routing too
            return {"interface": "compact"}
        possible = settings.has_difference_reward
        chosen = {"interface": "compact"} | ({"reward": "difference"} if possible else {})
        if getattr(settings, "routing", None) == "agent" and possible:
            chosen["routing"] = "smoothed"  # one agent's routing hardly moves its difference reward
        return chosen

    @staticmethod
    def new_actor(contract: Contract, config: MappoConfig) -> Actor:
        return Actor(contract, config)

    def new_critic(self) -> nn.Module:
        inputs = len(self.contract.feature_names) + self.contract.state_size * self.config.centralised
        return Mlp(inputs, self.config.hidden, self.config.hidden, 1)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        agents = len(world.observations)
        active = np.flatnonzero(world.infos.get("active", np.ones(agents)))  # an idle agent's action is ignored
        seen = world.observations[active]
        before = self.critic_inputs(world)[active]
        drawn = self.draw(seen, rng)
        rewards = self.act(world, active, drawn)[active]

        step = {"agent": active, "seen": seen, "drawn": drawn.cpu().numpy(), "reward": rewards, "before": before}
        self.replay.add(step | {"after": self.critic_inputs(world)[active]})
        logged = {"reward": float(rewards.sum() / max(len(active), 1))}
        if self.rollout_is_over(world):
            logged |= self.update(self.replay.take_all(), rng, max(1 - progress, 0.05))
        return logged

    def rollout_is_over(self, world: World) -> bool:
        return world.done or len(self.replay) == self.replay.capacity or self.replay.bytes > self.replay.most_bytes / 2

    @torch.no_grad()
    def draw(self, seen: Array, rng: np.random.Generator) -> Tensor:
        """From the actor's law. All randomness comes from `rng`, so that a resumed run repeats."""
        outputs = self.actor.outputs(self.tensor(seen))
        if self.contract.action == "choice":
            return (outputs + self.tensor(rng.gumbel(size=outputs.shape))).argmax(-1)
        return outputs + self.actor.log_noise.exp() * self.tensor(rng.standard_normal(outputs.shape))

    def act(self, world: World, active: Array, drawn: Tensor) -> Array:
        """Step the world with what was drawn for the active agents. Returns every agent's reward."""
        chosen = self.actor.action(drawn).cpu().numpy()
        actions = np.zeros((len(world.observations), *chosen.shape[1:]), chosen.dtype)
        actions[active] = chosen
        return world.step(actions)

    def critic_inputs(self, world: World) -> Array:
        """[agent, input]: the mean of the agent's own rows, and for MAPPO the world's state."""
        own = torch.from_numpy(world.observations).mean(1).numpy()  # many times as fast as NumPy's
        if not self.config.centralised:
            return own
        return np.hstack([own, np.atleast_2d(world.state()).repeat(len(self.contract.agents), axis=0)])

    def update(self, steps: list[dict[str, Array]], rng: np.random.Generator, fade: float) -> dict[str, float]:
        config = self.config
        batch = {key: self.tensor(np.concatenate([step[key] for step in steps])) for key in steps[0]}
        if len(batch["reward"]) < 2 * config.minibatches:
            return {}
        with torch.no_grad():
            old = self.actor.law(batch["seen"]).log_prob(batch["drawn"])
            values = self.critic(batch["before"])[:, 0]
            advantages = self.advantages(batch, values, [len(step["agent"]) for step in steps])
            returns = values + advantages
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        for _ in range(config.epochs):
            for rows in self.tensor(rng.permutation(len(old))).chunk(config.minibatches):
                law = self.actor.law(batch["seen"][rows])
                policy_loss = self.clipped_loss(law.log_prob(batch["drawn"][rows]) - old[rows], advantages[rows])
                value_loss = (self.critic(batch["before"][rows])[:, 0] - returns[rows]).square().mean()
                self.minimise(policy_loss + value_loss - config.entropy * law.entropy().mean(), fade)
        return {"policy_loss": policy_loss.item(), "value_loss": value_loss.item()}

    def clipped_loss(self, log_ratio: Tensor, advantages: Tensor) -> Tensor:
        """The ratio is that of each action's new chance to its old one."""
        ratio = log_ratio.clamp(max=20).exp()
        clipped = ratio.clamp(1 - self.config.clip, 1 + self.config.clip)
        return -torch.minimum(ratio * advantages, clipped * advantages).mean()

    def minimise(self, loss: Tensor, fade: float) -> None:
        """One step of both networks, at this share of the learning rate."""
        self.optimiser.param_groups[0]["lr"] = self.config.learning_rate * fade
        self.optimiser.zero_grad()
        loss.backward()
        for network in (self.actor, self.critic):
            nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        self.optimiser.step()

    def advantages(self, batch: dict[str, Tensor], values: Tensor, counts: list[int]) -> Tensor:
        """Generalised advantage estimates, on normalised rewards. Episodes are only truncated, so all look ahead."""
        config = self.config
        errors = self.normalised(batch["reward"]) + config.discount * self.critic(batch["after"])[:, 0] - values
        later = errors.new_zeros(len(self.contract.agents) * config.parallel_worlds)
        for error, agent in zip(errors.split(counts)[::-1], batch["agent"].split(counts)[::-1], strict=True):
            error += config.discount * config.gae_lambda * later[agent]
            later[agent] = error
        return errors

    def normalised(self, rewards: Tensor) -> Tensor:
        """By the mean and the spread of all rewards so far, and scaled so that a return is about as large."""
        self.scale.train()(rewards[:, None])
        return (1 - self.config.discount) * self.scale.eval()(rewards[:, None])[:, 0]
