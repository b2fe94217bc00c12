"""MADDPG's actors: one small network applied to each candidate. In training, what they would store is a chance."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from satcache_agents.learners.networks import SHARES, CandidateNetwork, fill_shares, soft_top_k, to_scores
from satcache_env import Contract

WIDEST = 1.0  # σ, in eighths, of the share that is tried at the start of training
NARROWEST = 0.2  # and at its end


class SoftChoice(NamedTuple):
    """What an actor would store, softened so that it has a gradient."""

    chance: Tensor  # [agent, C]: that the candidate is kept
    sizes: Tensor  # [agent, C]: the space that it then takes
    shares: Tensor | None = None  # [agent, C, SHARES]: where items divide, the chance of each share if it is kept

    def draw(self, uniform: Tensor) -> Tensor:
        """The share of each candidate that is stored, from uniform numbers [agent, C]."""
        if self.shares is None:
            return (self.chance > uniform).float()
        at_least = self.chance[..., None] * self.shares.flip(2).cumsum(2)
        return (at_least > uniform[..., None]).sum(2) / SHARES


class ScoreActor(CandidateNetwork):
    def forward(self, observations: Tensor) -> Tensor:
        return to_scores(self.values(observations, -1e4))

    def explore(self, observations: Tensor, rng: np.random.Generator, noise: float, fade: float) -> Tensor:
        logits = self.values(observations, -1e4)
        return to_scores(logits + noise * fade * logits.new_tensor(rng.standard_normal(logits.shape)))

    def plan(self, candidates: Tensor, sizes: Tensor, room: Tensor, fade: float) -> SoftChoice:
        """`candidates` is the features of those with a size, [n, D]."""
        logits = torch.zeros_like(sizes).masked_scatter(sizes > 0, self.network(candidates)[:, 0])
        return SoftChoice(soft_top_k(logits, sizes, room), sizes)


class ShareActor(CandidateNetwork):
    """Gives each candidate a priority and a share, and asks for the shares that fit in order of priority."""

    def __init__(self, contract: Contract, hidden: int) -> None:
        super().__init__(len(contract.feature_names), hidden, outputs=2)
        self.capacity = contract.feature_names.index("capacity")

    def forward(self, observations: Tensor) -> Tensor:
        priority, eighths = self._heads(observations)
        return self._fill(observations, priority, eighths)

    def explore(self, observations: Tensor, rng: np.random.Generator, noise: float, fade: float) -> Tensor:
        priority, eighths = self._heads(observations)
        shaken = priority.new_tensor(rng.standard_normal((2, *priority.shape)))
        eighths = eighths + _width(fade) * shaken[1] * priority.new_tensor(
            np.where(rng.random(priority.shape) < 0.1, 5, 1)
        )
        return self._fill(
            observations, priority + noise * fade * shaken[0], eighths
        )  # a tenth stray far, for the critic

    def plan(self, candidates: Tensor, sizes: Tensor, room: Tensor, fade: float) -> SoftChoice:
        padded = candidates.new_zeros(*sizes.shape, candidates.shape[1]).index_put((sizes > 0,), candidates)
        priority, eighths = self._heads(padded)
        levels = torch.arange(1.0, SHARES + 1, device=sizes.device)
        shares = (-0.5 * ((levels - eighths[..., None]) / _width(fade)).square()).softmax(2)
        taken = sizes * (shares @ levels) / SHARES
        return SoftChoice(soft_top_k(priority, taken.detach(), room), taken, shares)

    def _heads(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        priority, share = self.network(observations).unbind(-1)
        return priority, (SHARES + 1) * (share / 4).sigmoid()

    def _fill(self, observations: Tensor, priority: Tensor, eighths: Tensor) -> Tensor:
        shares = eighths.round().clamp(1, SHARES) / SHARES * observations[..., 0]  # none for padding
        return fill_shares(priority, shares, observations[..., 0, self.capacity])


def _width(fade: float) -> float:
    return NARROWEST + (WIDEST - NARROWEST) * fade**2
