"""The compact interface, which a stock network can learn where it cannot learn hundreds of scores.

The observation is the mean of each feature over each kind of row: cached items, offered ones, and any gateways. The
action is a weight for each feature. A row's value is the weighted sum of its features, each standardised over that
agent's rows; `valid` counts as 1, so its weight is a bias. Everything here uses one agent's own observation alone.
"""

from dataclasses import replace

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.contract import LARGEST, Contract
from satcache_env.errors import SatCacheError
from satcache_env.kernels.jit import compiled

KINDS = ("offered", "cached", "gateway")


class Compact:
    def __init__(self, contract: Contract) -> None:
        names = contract.feature_names
        if contract.action == "choice":
            raise SatCacheError(
                f"interface=compact is for scenarios that score candidates; {contract.scenario} picks one"
            )
        self.cached = next((names.index(name) for name in ("cached", "stored") if name in names), -1)
        self.gateway = names.index("gateway") if "gateway" in names else -1
        self.shares = contract.action == "shares"
        self.kinds = 2 + (self.gateway >= 0)
        summary = ("valid", *(f"{kind}_{name}" for kind in KINDS[: self.kinds] for name in names[1:]))
        self.contract = replace(contract, candidates=1, feature_names=summary, action="weights", weight_names=names)

    def summary(self, observations: Array) -> Array:
        """[agent, C, D] to [agent, 1, summary]"""
        return _means(observations, self.cached, self.gateway, self.kinds)

    def scores(self, observations: Array, weights: Array) -> Array:
        """[agent, C]. With all weights 0, every row ties, and where items divide nothing is stored."""
        values = _weighted(observations, np.asarray(weights, np.float32), self.gateway)
        values = np.clip(values, -LARGEST, LARGEST)  # huge weights may have overflowed
        if self.shares:
            return np.clip(values / 4, 0, 1)
        scores = 0.5 + 0.5 * values / (abs(values) + 10)
        if self.gateway >= 0:  # these weights are a softmax
            scores = np.where(observations[..., self.gateway] > 0, np.exp(np.minimum(values, 40) - 40), scores)
        return scores


@compiled
def _means(observations: Array, cached: int, gateway: int, kinds: int) -> Array:
    agents, rows, width = observations.shape
    out = np.ones((agents, 1, 1 + kinds * (width - 1)), np.float32)
    sums = np.empty((kinds, width), np.float32)
    for agent in range(agents):
        sums[:] = 0
        for row in range(rows):
            kind = 2 if gateway >= 0 and observations[agent, row, gateway] > 0 else 0
            kind += kind == 0 and cached >= 0 and observations[agent, row, cached] > 0
            for k in range(width):
                sums[kind, k] += observations[agent, row, k]
        for kind in range(kinds):
            for k in range(1, width):
                out[agent, 0, kind * (width - 1) + k] = min(sums[kind, k] / max(sums[kind, 0], 1), 1)
    return out


@compiled
def _weighted(observations: Array, weights: Array, gateway: int) -> Array:
    """Gateways are standardised among themselves."""
    agents, rows, width = observations.shape
    out = np.zeros((agents, rows), np.float32)
    group = np.zeros(rows, np.int64)
    mean = np.empty((2, width))
    scale = np.empty((2, width))
    for agent in range(agents):
        mean[:] = 0
        scale[:] = 0
        for row in range(rows):
            group[row] = gateway >= 0 and observations[agent, row, gateway] > 0
            for k in range(width):
                value = np.float64(observations[agent, row, k])
                mean[group[row], k] += value
                scale[group[row], k] += value * value
        for kind in range(2):
            count = max(mean[kind, 0], 1)
            for k in range(width):
                mean[kind, k] /= count
                variance = scale[kind, k] / count - mean[kind, k] ** 2
                scale[kind, k] = weights[agent, k] / np.sqrt(variance) if variance > 1e-10 else 0
        for row in range(rows):
            value = np.float64(weights[agent, 0])
            for k in range(1, width):
                value += (observations[agent, row, k] - mean[group[row], k]) * scale[group[row], k]
            out[agent, row] = value * observations[agent, row, 0]
    return out
