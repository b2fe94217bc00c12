"""LinUCB (Li et al., "A Contextual-Bandit Approach to Personalized News Article Recommendation") over candidates.

One linear model, shared by all agents and items, values a candidate from its features and their pairwise products.
A route is an arm, and only the chosen one's reward is seen. A cache sees its misses too, so there every candidate is
an example, and its reward is what the team gained by this agent holding it, or would have.
"""

from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor, nn

from satcache_agents.learners.base import Learner, LearnerConfig
from satcache_agents.learners.networks import SHARES, fill_shares, to_scores
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.world import World
from satcache_env.registry import offers_of


class LinUcbConfig(LearnerConfig):
    steps: int = Field(1800, ge=1, description="Environment steps to train for")
    eval_every: int = Field(300, ge=1, description="Steps between evaluations")
    alpha: float = Field(1, ge=0, description="Width of the confidence bound by which training explores")
    ridge: float = Field(1, gt=0, description="The prior: A starts as this times the identity")
    half_life_steps: float = Field(300, ge=1, description="Memory of A and b, since the other agents change too")
    examples: int = Field(2000, ge=1, description="Most candidates of a step to learn from")


class Regression(nn.Module):
    """Ridge regression from its sums A and b, with its confidence widths.

    It stays on the CPU, as the sums need float64, which some devices lack.
    """

    gram: Tensor
    moment: Tensor
    inverse: Tensor
    scale: Tensor  # a running sum and count of the positive rewards

    def __init__(self, terms: int, outputs: int, ridge: float) -> None:
        super().__init__()
        self.ridge = ridge
        for name, shape in (("gram", (terms, terms)), ("moment", (terms, outputs)), ("scale", (2,))):
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("inverse", torch.eye(terms) / ridge)

    def update(self, terms: Tensor, rewards: Tensor, kept: float) -> Tensor:
        """Add examples, with the old ones weighted by `kept`. Returns the weights [term, output]."""
        terms = terms.cpu().double()
        rewards = rewards.cpu()
        eye = torch.eye(len(self.gram))
        self.gram.addmm_(terms.T, terms, beta=kept)
        self.moment.addmm_(terms.T, rewards.double(), beta=kept)
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(self.gram + self.ridge * eye))
        self.inverse.copy_(inverse)
        return inverse @ self.moment

    def width(self, terms: Tensor) -> Tensor:
        return ((terms @ self.inverse.to(terms.device)) * terms).sum(1, keepdim=True).clamp(min=0).sqrt()


class Actor(nn.Module):
    """Deployed, it acts on the estimates alone."""

    weights: Tensor

    def __init__(self, contract: Contract) -> None:
        super().__init__()
        self.action = contract.action
        self.names = contract.feature_names
        self.pairs = torch.triu_indices(len(self.names), len(self.names)).tolist()
        self.register_buffer("weights", torch.zeros(len(self.pairs[0]), SHARES if self.action == "shares" else 1))

    def terms(self, candidates: Tensor) -> Tensor:
        """[n, D] to [n, term]. `valid` is 1, so the products hold a constant and each feature by itself too."""
        centred = (2 * candidates - 1).T.contiguous()
        return (centred[self.pairs[0]] * centred[self.pairs[1]]).T

    def forward(self, observations: Tensor) -> Tensor:
        return self.choose(observations, self.values(observations[observations[..., 0] > 0]))

    def values(self, candidates: Tensor) -> Tensor:
        """[n, D] to [n, arm]. With many features, a quadratic form is far quicker than listing all their products."""
        if len(self.names) < 20 or self.weights.shape[1] > 1:
            return self.terms(candidates) @ self.weights
        form = self.weights.new_zeros(len(self.names), len(self.names))
        form[self.pairs[0], self.pairs[1]] = self.weights[:, 0]
        centred = 2 * candidates - 1
        return ((centred @ form) * centred).sum(1, keepdim=True)

    def choose(self, observations: Tensor, values: Tensor) -> Tensor:
        """Actions, from the values of the valid candidates [n, arm]."""
        valid = observations[..., 0] > 0
        best, arm = values.max(1)
        spread = best.new_full(valid.shape, -1e4).masked_scatter(valid, best)
        if self.action == "shares":
            shares = torch.zeros_like(spread).masked_scatter(valid, (arm + 1) / SHARES)
            return fill_shares(spread, shares, observations[..., 0, self.names.index("capacity")])
        return spread.argmax(-1) if self.action == "choice" else to_scores(spread)


class LinUcb(Learner):
    Config = LinUcbConfig
    reads_rewards = False
    by_scenario: ClassVar = {
        "leo_routing": {"steps": 50_000, "eval_every": 10_000, "half_life_steps": 20_000},
        "leo_cdn": {"steps": 600, "eval_every": 600, "eval_episodes": 1, "alpha": 0},
    }
    actor: Actor

    def __init__(self, world: World, config: LinUcbConfig, device: torch.device) -> None:
        super().__init__(world, config, device)
        self.model = Regression(len(self.actor.weights), self.actor.weights.shape[1], config.ridge)
        self.networks = nn.ModuleDict({"actor": self.actor, "model": self.model})
        self.optimisers = {}

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        return {"routing": "smoothed"} if "constellation" in offers_of(contract.scenario) else {}

    @classmethod
    def learning_source(cls, contract: Contract) -> str:
        """A route's reward is the agent's own. What a cache would have gained, only the simulator can tell."""
        return "rewards" if contract.action == "choice" else "simulator"

    @staticmethod
    def new_actor(contract: Contract, config: LinUcbConfig) -> Actor:
        return Actor(contract)

    def shared_tensors(self) -> list[Tensor]:
        return [*super().shared_tensors(), *self.model.buffers()]

    def learn(self, world: Any, rng: np.random.Generator, progress: float) -> dict[str, float]:
        config = self.config
        infos = world.infos
        seen = self.tensor(world.observations)
        agent, place = np.nonzero(world.observations[..., 0])
        candidates = seen[seen[..., 0] > 0]
        values = self.actor.values(candidates)
        if config.alpha:
            values = values + config.alpha * self.model.width(self.actor.terms(candidates))
        actions = self.actor.choose(seen, values).cpu().numpy()
        logged = {"reward": float(world.step(actions).mean())}

        if self.contract.action == "choice":
            used = np.flatnonzero((place == actions[agent]) & (infos["active"][agent] > 0))
            rewards = self.tensor(world.infos["reward_shares"][agent[used], place[used], None])
        else:
            used = rng.permutation(len(agent))
            used = used[infos["item_ids"][agent[used], place[used]] >= 0][: config.examples]  # gateways are no items
            rewards = self._worth(world, infos, agent[used], place[used])
        if len(used):
            terms = self.actor.terms(candidates[used])
            logged["error"] = (terms @ self.actor.weights - rewards).square().mean().item()
            self.actor.weights.copy_(self.model.update(terms, rewards, 0.5 ** (1 / config.half_life_steps)).float())
        return logged

    def _worth(self, world: Any, infos: dict[str, Array], agent: Array, place: Array) -> Tensor:
        """The log of the reward for each unit of space, so that the few hottest items do not decide the whole fit."""
        gained = world.marginal_rewards_of(agent, infos["item_ids"][agent, place])
        if self.contract.action == "shares":
            shares = np.arange(1, SHARES + 1) / SHARES
            gained = gained[:, np.maximum(np.rint(shares * gained.shape[1]).astype(int), 1) - 1] / shares
        density = self.tensor(gained.reshape(len(agent), self.actor.weights.shape[1]))
        density = density / self.tensor(infos["item_sizes"][agent, place, None])
        self.model.scale += torch.stack([density.sum(), (density > 0).sum()]).cpu()
        return (density * (self.model.scale[1] / self.model.scale[0].clamp(min=1e-30)).item()).log1p()
