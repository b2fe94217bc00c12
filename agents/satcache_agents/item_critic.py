"""MADDPG's central critic for caching: a sum over items, and over the agents whose users ask for them."""

import torch
from torch import Tensor, nn

from satcache_agents.networks import Mlp

CHANNELS = 2


class ItemCritic(nn.Module):
    """The value of an item to one agent's users, given who holds it after all have acted.

    Each holder offers a learned embedding of its relation to that agent, and the offers are max-pooled, so the
    critic serves any number of agents. A network over the item's features says what each pooled channel is worth.
    """

    def __init__(self, features: int, relations: int, hidden: int) -> None:
        super().__init__()
        self.demand = Mlp(features, hidden, hidden, 2 + CHANNELS)
        self.offer = Mlp(relations, hidden, CHANNELS)

    def forward(self, features: Tensor, stakes: Tensor, held: Tensor, relations: Tensor) -> Tensor:
        """[item, agent], from features [item, agent, F], stakes and held [item, agent], relations [agent, agent, R]."""
        worth, offers = self._worth(features, stakes), self._offers(relations)
        return worth[0] + worth[1] * held + (worth[2:] * _pool(offers, held)).sum(0)

    def gain(self, features: Tensor, stakes: Tensor, held: Tensor, relations: Tensor, holder: Tensor) -> Tensor:
        """The value with `holder` [item] holding each item, less the value without: [item, agent]."""
        worth, offers = self._worth(features, stakes), self._offers(relations)
        own = nn.functional.one_hot(holder, held.shape[1])
        others = _pool(offers, held * (1 - own))
        added = (offers[holder].transpose(0, 1) - others).clamp(min=0)
        return worth[1] * own + (worth[2:] * added).sum(0)

    def _worth(self, features: Tensor, stakes: Tensor) -> Tensor:
        return self.demand(features).permute(2, 0, 1) * stakes  # [2 + channel, item, agent]

    def _offers(self, relations: Tensor) -> Tensor:
        return nn.functional.softplus(self.offer(relations)).permute(1, 2, 0)  # [holder, channel, agent]


def _pool(offers: Tensor, held: Tensor) -> Tensor:
    """The best offer among each item's holders, and 0 with none: [channel, item, agent]."""
    item, holder = held.nonzero(as_tuple=True)
    offered = offers.index_select(0, holder)
    empty = torch.zeros(len(held), *offers.shape[1:], device=held.device)
    return empty.scatter_reduce(0, item[:, None, None].expand_as(offered), offered, "amax").transpose(0, 1)
