"""Double DQN (van Hasselt et al., "Deep Reinforcement Learning with Double Q-learning") over candidates.

One network, shared by all agents, values each candidate from its own features. A transition runs from one of an
agent's requests to its next, however many steps it was idle between.
"""

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from satcache_agents.learners.base import Learner, LearnerConfig
from satcache_agents.learners.networks import CandidateNetwork, follow, target_of
from satcache_agents.learners.replay import RowReplay
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.world import World

REPLAY_BYTES = 300 << 20


class DqnConfig(LearnerConfig):
    steps: int = Field(160_000, ge=1, description="Environment steps to train for")
    eval_every: int = Field(20_000, ge=1, description="Steps between evaluations")
    hidden: int = Field(64, ge=1, le=4096, description="Width of the network's two layers")
    discount: float = Field(0.1, ge=0, lt=1, description="Weight of the value of the agent's next request")
    learning_rate: float = Field(2e-3, gt=0, description="At the start; it falls to 1% of this")
    target_rate: float = Field(0.01, gt=0, le=1, description="Share of the way that the target moves in an update")
    first_epsilon: float = Field(0.5, ge=0, le=1, description="Chance of exploring at the start")
    last_epsilon: float = Field(0.05, ge=0, le=1, description="And from half way on")
    temperature: float = Field(0.3, gt=0, description="Exploring picks candidates by a softmax of values over this")
    batch: int = Field(512, ge=1, le=10**6, description="Transitions in an update")
    update_every: int = Field(8, ge=1, description="Steps between updates")
    replay_transitions: int = Field(500_000, ge=1, description="Transitions kept for replay")


class Actor(CandidateNetwork):
    def forward(self, observations: Tensor) -> Tensor:
        return self.values(observations, -torch.inf).argmax(-1)


class Dqn(Learner):
    Config = DqnConfig
    actor: Actor
    replay: RowReplay

    def __init__(self, world: World, config: DqnConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.target = target_of(self.actor)
        self.networks = nn.ModuleDict({"actor": self.actor, "target": self.target}).to(device)
        self.optimisers = {"actor": torch.optim.Adam(self.actor.parameters(), fused=True)}
        agents, candidates, features = world.observations.shape
        self.replay = RowReplay(min(config.replay_transitions, REPLAY_BYTES // (2 * candidates * features)))
        # Each agent's last choice and its rewards since, waiting for its next request.
        self.chosen, self.earned = np.zeros((agents, features), np.float16), np.zeros(agents, np.float32)
        self.waiting = np.zeros(agents, bool)

    @staticmethod
    def new_actor(contract: Contract, config: DqnConfig) -> Actor:
        return Actor(len(contract.feature_names), config.hidden)

    def learn(self, world: World, rng: np.random.Generator, progress: float) -> dict[str, float]:
        if world.cycle == 0:
            self.waiting[:] = False
        active = np.flatnonzero(world.infos["active"])
        seen = world.observations[active]
        ended = self.waiting[active]
        agents = active[ended]
        self.replay.add(chosen=self.chosen[agents], earned=self.earned[agents], after=seen[ended].astype(np.float16))

        actions = np.zeros(len(self.waiting), np.int64)
        actions[active] = choices = self._explore(seen, rng, progress)
        self.chosen[active], self.earned[active], self.waiting[active] = seen[np.arange(len(seen)), choices], 0, True
        rewards = world.step(actions)
        self.earned += rewards
        logged = {"reward": float(rewards[active].mean())}
        if len(self.replay) and (world.cycle - 1) % self.config.update_every == 0:
            logged["loss"] = self._update(rng, max(1 - progress, 0.01))
        return logged

    def state(self) -> dict[str, Array]:
        return super().state() | {"chosen": self.chosen, "earned": self.earned, "waiting": self.waiting}

    def restore(self, state: dict[str, Array]) -> None:
        super().restore(state)
        self.chosen[:], self.earned[:], self.waiting[:] = state["chosen"], state["earned"], state["waiting"]

    def _explore(self, seen: Array, rng: np.random.Generator, progress: float) -> Array:
        """Exploring by a softmax spends few tries on candidates that are plainly bad."""
        config = self.config
        epsilon = np.interp(progress, (0, 0.5), (config.first_epsilon, config.last_epsilon))
        with torch.no_grad():
            values = self.actor.network(self.tensor(seen))[..., 0].cpu().numpy()
        noise = config.temperature * rng.gumbel(size=values.shape) * (rng.random((len(seen), 1)) < epsilon)
        return np.where(seen[..., 0] > 0, values + noise, -np.inf).argmax(axis=1)

    def _update(self, rng: np.random.Generator, fade: float) -> float:
        config = self.config
        batch = {key: self.tensor(rows) for key, rows in self.replay.sample(rng, config.batch).items()}
        with torch.no_grad():  # episodes end only by truncation, so every target looks ahead
            best = batch["after"][torch.arange(config.batch), self.actor(batch["after"])]
            target = batch["earned"] + config.discount * self.target.network(best)[:, 0]
        # Squared error, as a robust loss would learn the median of a hit or a miss and not their mean.
        loss = nn.functional.mse_loss(self.actor.network(batch["chosen"])[:, 0], target)
        self.descend("actor", loss, config.learning_rate * fade)
        follow(self.target, self.actor, config.target_rate)
        return loss.item()
