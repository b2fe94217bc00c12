"""The actor for leo_cdn, which scores the item rows and splits traffic over the gateway rows."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from satcache_agents.learners.fitted_value.config import FittedValueConfig
from satcache_agents.learners.networks import Mlp
from satcache_env import Contract
from satcache_env.scenarios.leo_cdn import interface as seen
from satcache_env.scenarios.leo_cdn.interface import ROUTES, UNITS, log_scales

ITEM_INPUTS = [seen.SIZE, *range(seen.GROUND_DELAY, seen.DISTANCE)]
GATEWAY_INPUTS = slice(seen.DISTANCE, len(seen.FEATURES))
PER_RATE = 100.0  # brings the worth of an item at the margin of a cache near 1


class Worth(nn.Module):
    """An item's worth for its size: the sum of its forecast rates, each with a weight that a small network gives."""

    def __init__(self, hidden: int) -> None:
        super().__init__()
        self.weights = Mlp(len(ITEM_INPUTS), hidden, hidden, len(seen.RATES))

    def forward(self, rows: Tensor) -> Tensor:
        """[..., feature] to [...]"""
        rates = (rows[..., seen.FIRST_RATE : seen.FIRST_HELD] * seen.LOG_RANGE).exp() - 1
        weights = self.weights(rows[..., ITEM_INPUTS]).sigmoid()
        return (weights * rates).sum(-1) * (PER_RATE * seen.RATE_FLOOR) / size_of(rows)


def size_of(rows: Tensor) -> Tensor:
    """In items of mean size."""
    return (rows[..., seen.SIZE] / (1 - rows[..., seen.SIZE])).clamp(min=1 / UNITS)


class ItemScorer(nn.Module):
    """An item's score is its worth, less the price of writing it if it is not cached. Scarcity raises that price."""

    log_price: Tensor  # of a write with half a bucket of tokens

    def __init__(self, contract: Contract, hidden: int, thrift: float, patience: float) -> None:
        super().__init__()
        self.capacity = contract.settings.capacity_items
        self.price_shift = 0.0
        self.thrift = thrift
        self.patience = patience
        self.worth = Worth(hidden)
        self.register_buffer("log_price", torch.tensor([math.log(0.5)]))

    def suit(self, contract: Contract, config: FittedValueConfig) -> None:
        """Take on this world's cache. A larger one, or one that may write more, has a lower price."""
        self.capacity = contract.settings.capacity_items
        size_scale, write_scale = log_scales(contract.settings)
        self.price_shift = config.price_by_capacity * size_scale + config.price_by_writes * write_scale

    def scores(self, items: Tensor) -> Tensor:
        """[..., row, feature] to [..., row]"""
        net = (self.worth(items) - self.price(items) * (1 - items[..., seen.CACHED])).clamp(min=0)
        return net / (1 + net) * items[..., seen.VALID]

    def price(self, items: Tensor) -> Tensor:
        """Empty space is free, but junk that fills it takes a paid write to replace. So it has a price too."""
        empty = items[..., seen.EMPTY]
        paid = self.thrift * (0.5 - items[..., seen.TOKENS])
        free = self.patience * (empty - 0.55)
        log_price = self.log_price + self.price_shift
        return (log_price + torch.where(empty * self.capacity + 1e-3 >= size_of(items), free, paid)).exp()


class CdnActor(ItemScorer):
    """It splits a satellite's misses by that satellite's own gateway rows."""

    def __init__(self, contract: Contract, hidden: int, thrift: float, patience: float) -> None:
        super().__init__(contract, hidden, thrift, patience)
        self.routing = Mlp(len(seen.FEATURES[GATEWAY_INPUTS]), hidden, hidden, 1)

    def forward(self, observations: Tensor) -> Tensor:
        return torch.cat([self.split(observations[..., :ROUTES, :]), self.scores(observations[..., ROUTES:, :])], -1)

    def explore(self, observations: Tensor, rng: np.random.Generator, noise: float, fade: float) -> Tensor:
        """The critic sees what every candidate would have saved, so by default there is no noise."""
        actions = self(observations)
        if noise:
            actions = actions * (noise * fade * actions.new_tensor(rng.standard_normal(actions.shape))).exp()
        return actions

    def split(self, gateways: Tensor) -> Tensor:
        """[..., route, feature] to each route's share."""
        logits = 3 * self.routing(gateways[..., GATEWAY_INPUTS])[..., 0] - 8 * gateways[..., seen.DISTANCE]
        return (logits - 1e4 * (1 - gateways[..., seen.VALID])).softmax(-1)
