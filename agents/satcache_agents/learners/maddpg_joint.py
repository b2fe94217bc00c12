"""MADDPG (Lowe et al., "Multi-Agent Actor-Critic for Mixed Cooperative-Competitive Environments"), from rewards alone.

Each agent acts on its own observation, through the compact interface. Its critic sees the observations and actions of
all agents, or where they are many, of those linked to it. The agents share one actor and one critic, which takes the
agent concerned first. Where an action is a choice, it is relaxed by the Gumbel-softmax, as in the paper.
"""

import math
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from satcache_agents.learners.base import Learner, LearnerConfig
from satcache_agents.learners.mappo import IN_ORBIT, STEERING, Mappo
from satcache_agents.learners.networks import Mlp, follow, row_network, target_of
from satcache_agents.learners.noise import drifted
from satcache_agents.learners.replay import Replay
from satcache_env import Array, Contract, SatCacheError, World

NOBODY = -1  # fills the team of an agent with few links


class MaddpgJointConfig(LearnerConfig):
    steps: int = Field(12_000, ge=1, description="Environment steps to train for")
    eval_every: int = Field(2000, ge=1, description="Steps between evaluations")
    hidden: int = Field(64, ge=1, le=4096, description="Width of the actor's two layers")
    pooled: bool = Field(False, description="The network of a row also sees a summary of the other rows")
    critic_hidden: int = Field(128, ge=1, le=4096, description="Width of the critic's two layers")
    most_joint: int = Field(16, ge=1, description="With up to so many agents, the critic sees them all")
    neighbours: int = Field(4, ge=0, le=256, description="With more, it sees up to so many linked ones")
    discount: float = Field(0.7, ge=0, lt=1, description="Weight of the next step's value")
    actor_learning_rate: float = Field(3e-4, gt=0, description="At the start; it falls to 5% of this")
    critic_learning_rate: float = Field(1e-3, gt=0, description="At the start; it falls likewise")
    target_rate: float = Field(0.01, gt=0, le=1, description="Share of the way that target networks move in an update")
    noise: float = Field(0.4, ge=0, description="σ of the exploring noise on actions; it falls to half")
    noise_steps: int = Field(1, ge=1, description="Steps in which that noise forgets its past; 1 draws it afresh")
    saturation: float = Field(0.01, ge=0, description="Penalty on the actor's squared outputs, before their tanh")
    batch: int = Field(256, ge=1, le=10**5, description="Agent-steps in an update")
    batch_steps: int = Field(32, ge=1, description="Stored steps from which they are drawn")
    replay_steps: int = Field(5000, ge=1, description="Steps kept for replay")
    actor_delay: int = Field(300, ge=0, description="Steps in which only the critic learns")
    update_every: int = Field(1, ge=1, description="Steps of each world between updates")


class Actor(nn.Module):
    """From a compact observation [..., 1, D] to a weight for each feature."""

    def __init__(self, contract: Contract, hidden: int) -> None:
        super().__init__()
        self.network = Mlp(len(contract.feature_names), hidden, hidden, len(contract.weight_names))

    def outputs(self, observations: Tensor) -> Tensor:
        return 0.2 * self.network(observations[..., 0, :])

    def forward(self, observations: Tensor) -> Tensor:
        return self.outputs(observations).tanh()


class ChoiceActor(nn.Module):
    """From an observation [..., C, D] to one candidate, by a network that is applied to each."""

    def __init__(self, contract: Contract, hidden: int, pooled: bool) -> None:
        super().__init__()
        self.network = row_network(len(contract.feature_names), hidden, 1, pooled)

    def outputs(self, observations: Tensor) -> Tensor:
        return self.network(observations)[..., 0] * observations[..., 0]

    def forward(self, observations: Tensor) -> Tensor:
        return (self.outputs(observations) - 1e4 * (1 - observations[..., 0])).argmax(-1)


def gumbel_softmax(outputs: Tensor, observations: Tensor, gumbel: Tensor) -> Tensor:
    """[..., C]: one valid candidate is 1 and the rest are 0, with the gradient of a softmax."""
    soft = (outputs + gumbel - 1e4 * (1 - observations[..., 0])).softmax(-1)
    hard = nn.functional.one_hot(soft.argmax(-1), soft.shape[-1])
    return hard + (soft - soft.detach())


class Critic(nn.Module):
    """The value, for a team's first agent, of all its members' observations and actions."""

    def __init__(self, contract: Contract, team: int, hidden: int) -> None:
        super().__init__()
        self.chooses = contract.action == "choice"
        features = len(contract.feature_names)
        self.network = Mlp(team * (features + len(contract.weight_names or contract.feature_names)), hidden, hidden, 1)

    def forward(self, observations: Tensor, actions: Tensor) -> Tensor:
        """[batch], from [batch, member, C, D] and [batch, member, weight or C]."""
        if self.chooses:  # it sees the mean of a member's candidates, and the chosen one
            inputs = torch.cat([observations.mean(-2), (actions[..., None] * observations).sum(-2)], -1)
        else:
            present = observations[..., 0, :1]
            inputs = torch.cat([observations[..., 0, :], (1 + actions * present) / 2], -1)
        return self.network(inputs.flatten(1))[:, 0]


class MaddpgJoint(Learner):
    Config = MaddpgJointConfig
    takes_batches = True
    by_scenario: ClassVar = {
        "leo_routing": {"steps": 40_000, "eval_every": 10_000, "discount": 0, "update_every": 8, "saturation": 1e-4},
        "uav_d2d": {"steps": 9000, "eval_every": 1500},
        "leo_coded": {"steps": 6000, "eval_every": 1000, "discount": 0.3},
        "leo_cdn": {
            **IN_ORBIT,
            **{"discount": 0.9, "batch": 1024, "batch_steps": 8, "replay_steps": 2400, "actor_delay": 1000},
            **{"noise": 0.6, "noise_steps": 200, "actor_learning_rate": 1e-4, "neighbours": 1, "critic_hidden": 64},
        },
        "uav_relief": {
            **STEERING,
            **{"discount": 0.6, "batch": 192, "batch_steps": 6, "replay_steps": 20_000, "actor_delay": 2000},
            **{"actor_learning_rate": 1e-3, "critic_learning_rate": 2e-3, "target_rate": 0.03, "saturation": 1e-4},
        },
    }
    actor: Actor | ChoiceActor
    replay: Replay

    def __init__(self, world: World, config: MaddpgJointConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        agents = len(self.contract.agents)
        self.chooses = self.contract.action == "choice"
        self.sees_all = agents <= config.most_joint
        self.team_size = agents if self.sees_all else 1 + config.neighbours
        self.critic = Critic(self.contract, self.team_size, config.critic_hidden).to(device)
        self.target_actor = target_of(self.actor)
        self.target_critic = target_of(self.critic)
        self.scale = nn.BatchNorm1d(1, 1e-20, None, affine=False).to(device)  # the rewards' running mean and variance
        self.actor_optimiser = torch.optim.Adam(self.actor.parameters(), fused=True)
        self.critic_optimiser = torch.optim.Adam(self.critic.parameters(), fused=True)
        self.replay = Replay(math.ceil(config.replay_steps / config.parallel_worlds))

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        """The world in which `mappo` trains, but with the difference reward for choices too, which it needs."""
        if contract.action == "choice" and getattr(contract.settings, "has_difference_reward", False):
            return {"reward": "difference"}
        return Mappo.preferred_settings(contract)

    @staticmethod
    def new_actor(contract: Contract, config: MaddpgJointConfig) -> Actor | ChoiceActor:
        if contract.action == "choice":
            return ChoiceActor(contract, config.hidden, config.pooled)
        if contract.action != "weights":
            raise SatCacheError(f"maddpg_joint needs interface=compact, which {contract.scenario} does not have here")
        return Actor(contract, config.hidden)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        config = self.config
        step = self.choose(world, rng) if self.chooses else self.weigh(world, rng, progress)
        if not len(step["rewards"]):
            return {}
        self.replay.add(step)
        logged = {"reward": float(step["rewards"].mean())}
        if world.cycle % config.update_every:
            return logged

        fade = max(1 - progress, 0.05)
        batch = self.sample(rng)
        logged["critic_loss"] = self.update_critic(batch, fade)
        if progress * config.steps >= config.actor_delay:
            logged["actor_loss"] = self.update_actor(batch, rng, fade)
        return logged

    @torch.no_grad()
    def weigh(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, Array]:
        """Step the world with noisy weights. Returns the transition."""
        before = world.observations
        teams = self.teams(world)
        actions = self.actor(self.tensor(before)).cpu().numpy()
        noise = self.next_noise(rng, actions.shape)
        actions = np.clip(actions + self.config.noise * (1 - progress / 2) * noise, -1, 1).astype(np.float32)
        rewards = world.step(actions)
        step = {"before": before, "actions": actions, "after": world.observations, "teams": teams, "rewards": rewards}
        if self.config.noise_steps > 1:
            step["noise"] = noise.astype(np.float32)
        return step

    def next_noise(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """As in DDPG, it may last. It then goes on from the last stored step."""
        last = self.replay.transitions[-1] if len(self.replay) else {}
        if "noise" not in last:
            return rng.standard_normal(shape)
        return drifted(last["noise"], self.config.noise_steps, rng)

    @torch.no_grad()
    def choose(self, world: World, rng: np.random.Generator) -> dict[str, Array]:
        """Likewise with random choices. Most agents are idle, so only the teams of the active ones are kept."""
        agents = len(world.observations)
        active = np.flatnonzero(world.infos.get("active", np.ones(agents)))
        teams = self.teams(world)[active]
        members = np.unique(teams[teams != NOBODY])
        before = world.observations[members]
        seen = self.tensor(before)
        gumbel = self.tensor(rng.gumbel(size=before.shape[:2]))
        chosen = gumbel_softmax(self.actor.outputs(seen), seen, gumbel).cpu().numpy()
        actions = np.zeros(agents, np.int64)
        actions[members] = chosen.argmax(-1)
        rewards = world.step(actions)[active]
        places = np.where(teams == NOBODY, NOBODY, np.searchsorted(members, teams))
        after = world.observations[members]
        return {"before": before, "actions": chosen, "after": after, "teams": places, "rewards": rewards}

    def teams(self, world: World) -> Array:
        """[agent, member]: the agents that each one's critic sees, itself first."""
        agents = np.arange(len(world.observations))
        if self.sees_all:
            first = agents - agents % self.team_size  # of its own world
            return first[:, None] + (agents[:, None] + np.arange(self.team_size)) % self.team_size
        teams = np.full((len(agents), self.team_size), NOBODY)
        teams[:, 0] = agents
        edges = world.edge_index()
        agent, linked = edges[:, np.argsort(edges[0], kind="stable")]
        place = 1 + np.arange(len(agent)) - np.searchsorted(agent, agent)
        fits = place < self.team_size
        teams[agent[fits], place[fits]] = linked[fits]
        return teams

    def sample(self, rng: np.random.Generator) -> dict[str, Tensor]:
        """Agents' rewards [batch], and their teams' observations and actions [batch, member, ...]."""
        config = self.config
        parts: dict[str, list[Array]] = {"rewards": [], "before": [], "actions": [], "after": [], "teams": []}
        for step in self.replay.sample(rng, config.batch_steps):
            agents = rng.integers(len(step["rewards"]), size=-(-config.batch // config.batch_steps))
            teams = step["teams"][agents]
            parts["teams"].append(teams)
            parts["rewards"].append(step["rewards"][agents])
            for key in ("before", "actions", "after"):
                parts[key].append(step[key][teams])
        batch = {key: self.tensor(np.concatenate(rows)) for key, rows in parts.items()}
        for key in ("before", "after"):
            batch[key][batch["teams"] == NOBODY] = 0
        return batch

    def update_critic(self, batch: dict[str, Tensor], fade: float) -> float:
        """Episodes end only by truncation, so every target looks ahead."""
        config = self.config
        with torch.no_grad():
            rewards = batch["rewards"][:, None]
            self.scale.train()(rewards.repeat(2, 1))  # twice, as one row alone has no variance
            rewards = (1 - config.discount) * self.scale.eval()(rewards)[:, 0]
            target = rewards + config.discount * self.later_value(batch["after"]) if config.discount else rewards
        loss = nn.functional.mse_loss(self.critic(batch["before"], batch["actions"]), target)
        self.descend("critic_optimiser", loss, config.critic_learning_rate * fade)
        follow(self.target_critic, self.critic, config.target_rate)
        return loss.item()

    def later_value(self, after: Tensor) -> Tensor:
        actions = self.target_actor(after)
        if self.chooses:
            actions = nn.functional.one_hot(actions, after.shape[-2])
        return self.target_critic(after, actions)

    def update_actor(self, batch: dict[str, Tensor], rng: np.random.Generator, fade: float) -> float:
        """The agent's own action is the actor's, and the others' are those that were stored."""
        config = self.config
        seen = batch["before"][:, :1]
        outputs = self.actor.outputs(seen)
        if self.chooses:
            own = gumbel_softmax(outputs, seen, self.tensor(rng.gumbel(size=outputs.shape)))
        else:
            own = outputs.tanh()
        actions = torch.cat([own, batch["actions"][:, 1:]], 1)
        loss = config.saturation * outputs.square().mean() - self.critic(batch["before"], actions).mean()
        self.descend("actor_optimiser", loss, config.actor_learning_rate * fade)
        follow(self.target_actor, self.actor, config.target_rate)
        return loss.item()
