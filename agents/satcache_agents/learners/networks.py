"""The networks and operations that learners are built from."""

import copy
from itertools import pairwise
from typing import TypeVar

import torch
from torch import Tensor, nn

Network = TypeVar("Network", bound=nn.Module)

SHARES = 8  # where items divide, learners store them in eighths


class Mlp(nn.Module):
    """A ReLU network for inputs in [0, 1], which it centres and spreads.

    Args:
        *widths: Of the input, of each hidden layer, and of the output.
    """

    def __init__(self, *widths: int) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(widths))

    def forward(self, x: Tensor) -> Tensor:
        x = (x - 0.5) * 4
        for i, layer in enumerate(self.layers):
            x = layer(x.relu_() if i else x)
        return x


class PooledMlp(Mlp):
    """An `Mlp` over rows [..., C, D], whose second layer also sees the mean of the first over all valid rows."""

    def __init__(self, *widths: int) -> None:
        super().__init__(*widths)
        self.pooled = nn.Linear(widths[1], widths[2], bias=False)

    def forward(self, x: Tensor) -> Tensor:
        first, second, *rest = self.layers
        valid = x[..., :1].transpose(-1, -2)
        x = first((x - 0.5) * 4).relu_()
        x = second(x) + self.pooled(valid @ x / valid.sum(-1, keepdim=True).clamp(min=1))
        for layer in rest:
            x = layer(x.relu_())
        return x


def row_network(features: int, hidden: int, outputs: int, pooled: bool) -> Mlp:
    """Two hidden layers that are applied to each row of an observation."""
    return (PooledMlp if pooled else Mlp)(features, hidden, hidden, outputs)


class CandidateNetwork(nn.Module):
    """One small network applied to each candidate, so it serves any number of candidates and agents.

    Args:
        features: D, the width of a candidate's row.
        hidden: The width of its two hidden layers.
        outputs: Numbers for each candidate.
    """

    def __init__(self, features: int, hidden: int, outputs: int = 1) -> None:
        super().__init__()
        self.network = Mlp(features, hidden, hidden, outputs)

    def values(self, observations: Tensor, padding: float) -> Tensor:
        """[..., C, D] to [..., C]. Padding is skipped, and given the value `padding`."""
        valid = observations[..., 0] > 0
        values = self.network(observations[valid])[:, 0]
        return values.new_full(valid.shape, padding).masked_scatter(valid, values)


def to_scores(logits: Tensor) -> Tensor:
    """Into [0, 1] in the same order. A sigmoid would round large logits into ties."""
    return 0.5 + 0.5 * logits / (logits.abs() + 10)


def fill_shares(priority: Tensor, shares: Tensor, capacity: Tensor) -> Tensor:
    """The shares [..., C] that fit when taken in order of priority. `capacity` [...] is over that of all C."""
    order = priority.argsort(dim=-1, descending=True, stable=True)
    wanted = shares.gather(-1, order)
    left = capacity[..., None] * shares.shape[-1] - (wanted.cumsum(-1) - wanted)
    return shares.scatter(-1, order, wanted.minimum(left.clamp(min=0)))


def target_of(network: Network) -> Network:
    return copy.deepcopy(network).requires_grad_(False)


@torch.no_grad()
def follow(target: nn.Module, network: nn.Module, rate: float) -> None:
    """Move a target network a share `rate` of the way to the network that it trails."""
    for trailing, leading in zip(target.parameters(), network.parameters(), strict=True):
        trailing.lerp_(leading, rate)


def soft_top_k(logits: Tensor, sizes: Tensor, room: Tensor) -> Tensor:
    """The chance of keeping each candidate, sigmoid(logit − threshold), where the threshold just fills the room.

    `logits` and `sizes` are [agent, C], with size 0 for padding; `room` is [agent]. The threshold is differentiated
    implicitly, so raising one candidate lowers the others: the gradient feels the price of space.
    """
    valid = sizes > 0
    with torch.no_grad():
        low = logits.masked_fill(~valid, 1e4).amin(1, keepdim=True).clamp(max=0) - 20
        step = logits.masked_fill(~valid, -1e4).amax(1, keepdim=True).clamp(min=0) + 20 - low
        for _ in range(14):  # bisection
            step = step / 2
            low = low + step * (((logits - (low + step)).sigmoid() * sizes).sum(1, keepdim=True) > room[:, None])
        threshold = low + step / 2
        chance = (logits - threshold).sigmoid()
        slope = chance * (1 - chance) * sizes
        pull = slope / slope.sum(1, keepdim=True).clamp(min=1e-12)  # d threshold / d logit
    threshold = threshold + (pull * (logits - logits.detach())).sum(1, keepdim=True)
    return (logits - threshold).sigmoid() * valid
