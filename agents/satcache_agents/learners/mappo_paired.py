"""MAPPO that tells its own merit from luck, by playing each training seed in several worlds at once.

Such twins meet the same crowds, surges and requests, and differ only by their actions. So what an action's advantage
shares with those of the twins is luck, and is taken away. That is an input-dependent baseline, as in Mao et al.,
"Variance Reduction for Reinforcement Learning in Input-Driven Environments".
"""

from typing import Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field, model_validator
from torch import Tensor, nn

from satcache_agents.learners.mappo import STEERING, Mappo, MappoConfig
from satcache_agents.learners.networks import Mlp
from satcache_env import Array, Contract, World

SUMMARIES = 3  # of an agent's rows: their mean, their maximum, and its goal's


class PairedConfig(MappoConfig):
    parallel_worlds: int = Field(32, ge=2, le=256, description="Worlds that share the steps")
    twins: int = Field(8, ge=2, description="Worlds that play each training seed")
    centralised: bool = Field(True, description="The critic also sees the teammates' observations")
    entropy: float = Field(0.0, ge=0, description="Weight of the bonus for keeping actions random; it falls to 5%")

    @model_validator(mode="after")
    def _has_whole_sets_of_twins(self) -> Self:
        if self.parallel_worlds % self.twins:
            raise ValueError(f"parallel_worlds must be a multiple of twins, which is {self.twins}")
        return self


class TeamCritic(nn.Module):
    """Each agent's value, from its own summary and the mean code of its team's, in whatever order those come."""

    def __init__(self, inputs: int, hidden: int, centralised: bool) -> None:
        super().__init__()
        self.centralised = centralised
        self.encoder = Mlp(inputs, hidden, hidden)
        self.head = nn.Sequential(nn.Linear(2 * hidden, hidden), nn.ReLU(), nn.Linear(hidden, 1))

    def forward(self, summaries: Tensor) -> Tensor:
        """[..., agent], from [..., agent, input]."""
        own = self.encoder(summaries).relu()
        team = own.mean(-2, keepdim=True).expand_as(own) if self.centralised else own
        return self.head(torch.cat([own, team], -1))[..., 0]


def without_luck(advantages: Tensor, twins: int) -> Tensor:
    """[step, world, agent], each less the mean of its twins'. Its own is left out, or that would bias the gradient."""
    by_seed = advantages.unflatten(1, (-1, twins))
    luck = (by_seed.sum(2, keepdim=True) - by_seed) / (twins - 1)
    return (by_seed - luck).flatten(1, 2)


class MappoPaired(Mappo):
    Config = PairedConfig
    by_scenario: ClassVar = {
        "uav_relief": {
            **STEERING,
            **{"discount": 0.93, "gae_lambda": 0.8, "rollout_steps": 960, "minibatches": 12, "epochs": 2},
            **{"learning_rate": 3e-3, "entropy": 0.04},
        },
    }

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        """None, since its critic reads the rows that the compact interface would hide."""
        return {}

    @staticmethod
    def worlds_per_seed(config: PairedConfig) -> int:
        return config.twins

    def new_critic(self) -> nn.Module:
        inputs = SUMMARIES * len(self.contract.feature_names)
        return TeamCritic(inputs, self.config.hidden, self.config.centralised)

    def critic_inputs(self, world: World) -> Array:
        """[world, agent, input]"""
        rows = torch.from_numpy(world.observations).unflatten(0, (self.config.parallel_worlds, -1))
        is_goal = rows[..., self.contract.feature_names.index("goal"), None]
        return torch.cat([rows.mean(-2), rows.amax(-2), (is_goal * rows).sum(-2)], -1).numpy()

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        """An idle agent's steps are kept too, so that the returns of twins cover the same slots."""
        active = world.infos.get("active", np.ones(len(world.observations))) > 0
        seen = world.observations[active]
        before = self.critic_inputs(world)
        drawn = self.draw(seen, rng)
        rewards = self.act(world, active, drawn)

        by_world = {"active": active, "reward": rewards}
        step = {key: values.reshape(1, *before.shape[:2]) for key, values in by_world.items()}
        self.replay.add(step | {"before": before[None], "seen": seen, "drawn": drawn.cpu().numpy()})
        logged = {"reward": float(rewards.mean())}
        if self.rollout_is_over(world):
            steps = self.replay.take_all()
            logged |= self.update_paired(steps, self.critic_inputs(world), rng, max(1 - progress, 0.05))
        return logged

    def update_paired(
        self, steps: list[dict[str, Array]], last: Array, rng: np.random.Generator, fade: float
    ) -> dict[str, float]:
        """`last` is what the critic sees after the last step."""
        config = self.config
        batch = {key: self.tensor(np.concatenate([step[key] for step in steps])) for key in steps[0]}
        teams = batch["before"].flatten(0, 1)
        if min(len(teams), len(batch["seen"])) < 2 * config.minibatches:
            return {}
        with torch.no_grad():
            old = self.actor.law(batch["seen"]).log_prob(batch["drawn"])
            values = self.critic(torch.cat([batch["before"], self.tensor(last[None])]))
            advantages = self.team_advantages(batch["reward"], values)
            returns = (values[:-1] + advantages).flatten(0, 1)
            advantages = without_luck(advantages, config.twins)[batch["active"]]
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        for _ in range(config.epochs):
            of_actor = self.tensor(rng.permutation(len(old))).tensor_split(config.minibatches)
            of_critic = self.tensor(rng.permutation(len(teams))).tensor_split(config.minibatches)
            for rows, team_rows in zip(of_actor, of_critic, strict=True):
                law = self.actor.law(batch["seen"][rows])
                policy_loss = self.clipped_loss(law.log_prob(batch["drawn"][rows]) - old[rows], advantages[rows])
                value_loss = (self.critic(teams[team_rows]) - returns[team_rows]).square().mean()
                self.minimise(policy_loss + value_loss - fade * config.entropy * law.entropy().mean(), fade)
        return {"policy_loss": policy_loss.item(), "value_loss": value_loss.item()}

    def team_advantages(self, rewards: Tensor, values: Tensor) -> Tensor:
        """Generalised advantage estimates [step, world, agent]. `values` has one step more."""
        config = self.config
        errors = self.normalised(rewards.flatten()).view_as(rewards) + config.discount * values[1:] - values[:-1]
        for step in reversed(range(len(errors) - 1)):
            errors[step] += config.discount * config.gae_lambda * errors[step + 1]
        return errors
