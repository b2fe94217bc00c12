"""MADDPG's central critic for caching: a sum over items, and over the agents whose users ask for them."""

import torch
from torch import Tensor, nn

from satcache_agents.learners.networks import Mlp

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
        worth = self._worth(features, stakes)
        item, holder = held.nonzero(as_tuple=True)
        best = _pool(self._offers(relations).index_select(0, holder), item, len(held))
        return worth[:, 0] + worth[:, 1] * held + (worth[:, 2:] * best).sum(1)

    def gain(
        self, features: Tensor, stakes: Tensor, held: Tensor, relations: Tensor, row: Tensor, agent: Tensor
    ) -> Tensor:
        """For each pair of `row` and `agent`, the value with that holding less the value without: [pair, agent]."""
        worth = self._worth(features, stakes)
        offers = self._offers(relations)
        item, holder = held.nonzero(as_tuple=True)
        offered = offers[holder]
        best = _pool(offered, item, len(held))
        leading = offered == best[item]
        ties = torch.zeros_like(best).index_add(0, item, leading.float())
        runner_up = torch.where(ties > 1, best, _pool(offered * ~leading, item, len(held)))
        own = offers[agent]
        best = best[row]
        others = torch.where((held[row, agent, None, None] > 0) & (own == best), runner_up[row], best)
        gains = (worth[row, 2:] * (own - others).clamp(min=0)).sum(1)
        return gains.scatter_add(1, agent[:, None], worth[row, 1, agent, None])

    def _worth(self, features: Tensor, stakes: Tensor) -> Tensor:
        return self.demand(features).transpose(1, 2) * stakes[:, None]  # [item, 2 + channel, agent]

    def _offers(self, relations: Tensor) -> Tensor:
        """[holder, channel, agent], and 0 out of reach."""
        reached = relations.any(2)
        offers = nn.functional.softplus(self.offer(relations[reached]))
        return offers.new_zeros(*reached.shape, CHANNELS).index_put((reached,), offers).permute(1, 2, 0).contiguous()


def _pool(offered: Tensor, item: Tensor, items: int) -> Tensor:
    """The best of the offers [n, channel, agent] made for each item, and 0 with none: [item, channel, agent]."""
    empty = offered.new_zeros(items, *offered.shape[1:])
    return empty.scatter_reduce(0, item[:, None, None].expand_as(offered), offered, "amax")
