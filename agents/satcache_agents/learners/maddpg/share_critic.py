"""MADDPG's central critic where items divide: a sum over items, and over pairs of caches that serve the same users."""

import torch
from torch import Tensor, nn

from satcache_agents.learners.networks import SHARES


class ShareCritic(nn.Module):
    """The value of an item to one agent's users: their stake, times a learned worth of two caches' shares.

    Shares add up and their worth has a step, which pooling would blur. `held` is [item, agent] shares, and
    `relations` [agent, holder, 1] says how many of the agent's users have that holder as their other cache; on the
    diagonal, how many have none.
    """

    def __init__(self) -> None:
        super().__init__()
        self.by_total = nn.Parameter(torch.zeros(2 * SHARES + 1))  # by the eighths that the two hold between them

    def forward(self, features: Tensor, stakes: Tensor, held: Tensor, relations: Tensor) -> Tensor:
        """[item, agent]"""
        own = _levels(held)
        return stakes * ((own @ self._worth()) * self._partners(own, relations)).sum(2)

    def gain(
        self, features: Tensor, stakes: Tensor, held: Tensor, relations: Tensor, row: Tensor, agent: Tensor
    ) -> Tensor:
        """For each pair of `row` and `agent`, the team's value with each share less that with none: [pair, share]."""
        own = _levels(held)
        as_first = stakes[..., None] * self._partners(own, relations)
        as_partner = _mix(_between(relations).T, stakes[..., None] * own)
        values = (as_first + as_partner)[row, agent] @ self._worth()
        return values[:, 1:] - values[:, :1]

    def _worth(self) -> Tensor:
        """[share, share]"""
        eighths = torch.arange(SHARES + 1, device=self.by_total.device)
        return 4 * self.by_total[eighths[:, None] + eighths]  # scaled, so that a network's learning rate suits it

    def _partners(self, own: Tensor, relations: Tensor) -> Tensor:
        """[item, agent, share]: the part of the agent's users whose other cache holds that share."""
        partners = _mix(_between(relations), own)
        partners[..., 0] += relations[..., 0].diagonal()
        return partners


def _levels(held: Tensor) -> Tensor:
    return nn.functional.one_hot((held * SHARES).round().long(), SHARES + 1).float()


def _between(relations: Tensor) -> Tensor:
    return relations[..., 0].clone().fill_diagonal_(0)


def _mix(weights: Tensor, values: Tensor) -> Tensor:
    """Σ over holders of weights[agent, holder] · values[item, holder, share]."""
    by_holder = values.transpose(0, 1)
    return (weights.to_sparse() @ by_holder.flatten(1)).view(by_holder.shape).transpose(0, 1)
