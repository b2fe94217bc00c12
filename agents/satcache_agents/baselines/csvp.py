"""CSVP, from Yang and Li, "Feature-Aware D2D Content Caching Strategy": value an item at P + ξ R."""

import math
from collections import deque
from typing import Any, ClassVar

import numpy as np

from satcache_agents.baselines.social_factors import Pairs, SocialFactors
from satcache_agents.policy import Policy, View
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

PAPER_ALPHA = round(1 + math.sqrt(math.log(2 / 0.05) / 2), 2)  # the paper's formula, at our choice of δ = 0.05
RANK = 8  # of the factorisation
MEMORY_SLOTS = 10


class ItemBandits:
    """LinUCB with its own A and b for each item. A is kept as its inverse, and made when the item first appears."""

    def __init__(self, items: int, width: int, ridge: float) -> None:
        self.ridge = ridge
        self.row = np.full(items, -1)
        self.used = 0
        self.inverse = np.zeros((0, width, width))
        self.moment = np.zeros((0, width))

    def predict(self, items: Array, contexts: Array) -> tuple[Array, Array]:
        """xᵀA⁻¹b and √(xᵀA⁻¹x), each [item, arm], for contexts [item, arm, width]."""
        rows = self._rows(items)
        return _predict(self.inverse, self.moment, rows, contexts)

    def update(self, items: Array, contexts: Array, rewards: Array) -> None:
        rows = self._rows(items)
        _update(self.inverse, self.moment, rows, contexts, rewards)

    def _rows(self, items: Array) -> Array:
        new = items[self.row[items] < 0]
        self.row[new] = np.arange(self.used, self.used + len(new))
        self.used += len(new)
        if self.used > len(self.moment):
            fresh = np.tile(np.eye(self.moment.shape[1]) / self.ridge, (self.used, 1, 1))
            self.inverse = np.vstack([self.inverse, fresh])
            self.moment = np.vstack([self.moment, 0 * fresh[:, 0]])
        return self.row[items]


@compiled
def _predict(inverse: Array, moment: Array, rows: Array, contexts: Array) -> tuple[Array, Array]:
    mean = np.zeros(contexts.shape[:2])
    variance = np.zeros(contexts.shape[:2])
    for i, row in enumerate(rows):
        solved = contexts[i] @ inverse[row]
        for arm in range(len(solved)):
            for k in range(solved.shape[1]):
                mean[i, arm] += solved[arm, k] * moment[row, k]
                variance[i, arm] += solved[arm, k] * contexts[i, arm, k]
    return mean, np.sqrt(np.maximum(variance, 0))


@compiled
def _update(inverse: Array, moment: Array, rows: Array, contexts: Array, rewards: Array) -> None:
    """Sherman and Morrison's formula."""
    for i, row in enumerate(rows):
        own = inverse[row]
        for arm in range(contexts.shape[1]):
            solved = own @ contexts[i, arm]
            scale = 1 / (1 + solved @ contexts[i, arm])
            for j in range(len(solved)):
                moment[row, j] += rewards[i, arm] * contexts[i, arm, j]
                factor = scale * solved[j]
                for k in range(len(solved)):
                    own[j, k] -= factor * solved[k]


class Csvp(Policy):
    """P is in requests a slot from a cell of average size. The paper gives no scale for features; `ridge` sets it."""

    knows = "central"
    grid: ClassVar = {
        "alpha": (0, 0.1, 0.5, PAPER_ALPHA),
        "xi": (0, 0.25, 0.5, 1, 2, 4),
        "ridge": (0.3, 1, 3, 10, 30, 100),
    }

    def __init__(self, contract: Contract, alpha: float = PAPER_ALPHA, xi: float = 0.5, ridge: float = 1) -> None:
        super().__init__(contract)
        self.alpha = alpha
        self.xi = xi
        self.ridge = ridge

    def reset(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.bandits = ItemBandits(self.contract.items, 6 * 5, self.ridge)
        self.factors: SocialFactors | None = None
        self.history: deque[Any] = deque(maxlen=MEMORY_SLOTS)
        self.pending: tuple[Array, Array, Array] | None = None  # the items, contexts and crowds of the last decision

    def act(self, view: View) -> Array:
        central = view.central
        ids = view.infos["item_ids"]
        items = np.unique(ids[ids >= 0])
        slot = central.last_slot()
        if not len(items):
            return np.zeros(ids.shape)
        cell, features = central.users()
        members = 1.0 * (cell == np.arange(len(ids))[:, None])
        crowd = np.maximum(members.sum(axis=1), 1)
        means = members / crowd[:, None]  # [station, user]: averages over a station's users

        self._learn(slot)
        contexts = _contexts(means @ features, central.item_features(items))
        mean, width = self.bandits.predict(items, contexts)
        values = mean + self.alpha * width
        self.pending = (items, contexts, crowd)
        if self.xi:
            values += self.xi * self._future(slot, central.graph(), items) @ means.T
        values[:, 0] = macro_values(values, crowd, self.contract.settings.capacity_items)
        ranks = values.argsort(axis=0, kind="stable").argsort(axis=0) / len(items)
        return np.take_along_axis(ranks.T, np.searchsorted(items, ids), axis=1) * (ids >= 0)

    def _learn(self, slot: Any) -> None:
        """Stations see their misses too, so every item that was valued is an example in every cell."""
        if self.pending:
            items, contexts, crowd = self.pending
            rows = np.searchsorted(items, slot.item) % len(items)
            asked = np.zeros(contexts.shape[:2])
            np.add.at(asked, (rows, slot.cell), items[rows] == slot.item)
            self.bandits.update(items, contexts, asked * crowd.mean() / crowd)

    def _future(self, slot: Any, graph: Any, items: Array) -> Array:
        self.factors = self.factors or SocialFactors(len(graph.start) - 1, self.contract.items, RANK, self.rng)
        self.history.append((slot.user, slot.item))
        requests = Pairs(*(np.concatenate(part).astype(np.int64) for part in zip(*self.history, strict=True)))
        self.factors.step(requests, np.union1d(requests.column, items), Pairs(graph.followers(), graph.source))
        return self.factors.chances(items)


def _contexts(groups: Array, features: Array) -> Array:
    """[item, station, 30]: the outer product of each station's mean user and each item's features."""
    liking, influence, age, total, window = np.moveaxis(features, 2, 0)
    scaled = np.stack([liking, influence / (influence + 1), 50 / (age + 50), np.log1p(total) / 4, window / 4], axis=2)
    return (groups[:, :, None] * scaled[:, :, None, :]).reshape(*features.shape[:2], -1)


def macro_values(values: Array, crowd: Array, capacity: int) -> Array:
    """The paper's rule: first the items on every small cell's list, by their value to all users. Then the others."""
    listed = (-values[:, 1:]).argsort(axis=0, kind="stable").argsort(axis=0) < capacity
    overall = values @ crowd
    return overall + listed.all(axis=1) * (np.ptp(overall) + 1)
