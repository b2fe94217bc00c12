"""CSVP's future value: one factorisation of who asks for what and of who influences whom (equation 29)."""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

NEGATIVES = 3  # pairs drawn at random, and fitted to 0, for each that was seen
DECAY = 0.01  # the L2 penalty for each observation of a vector
PULL = 0.05  # and that on U's distance from L and W
STEP = 0.5
MOMENTUM = 0.8


class Pairs(NamedTuple):
    row: Array
    column: Array


class SocialFactors:
    """Requests ≈ sigmoid(U·C), and influence ≈ sigmoid(L·W), with U pulled toward both L and W."""

    def __init__(self, users: int, items: int, rank: int, rng: np.random.Generator) -> None:
        self.rng = rng
        counts = {"U": users, "C": items, "L": users, "W": users}
        self.vectors = {name: 0.1 * rng.standard_normal((count, rank)) for name, count in counts.items()}
        for name, start in (("U", 1.5), ("C", -1.5), ("L", 1.5), ("W", -1.5)):
            self.vectors[name][:, 0] += start  # so that a pair of which nothing is known starts unlikely
        self.velocity = {name: np.zeros_like(vectors) for name, vectors in self.vectors.items()}

    def step(self, requests: Pairs, items: Array, edges: Pairs) -> None:
        """One step of gradient descent with momentum. Unseen requests are drawn among `items`."""
        vectors = self.vectors
        slope = {name: np.zeros_like(own) for name, own in vectors.items()}
        seen = {name: np.zeros(len(own)) for name, own in vectors.items()}
        for a, b, pairs, columns in (("U", "C", requests, items), ("L", "W", edges, np.arange(len(vectors["U"])))):
            unseen = columns[self.rng.integers(len(columns), size=(len(pairs.row), NEGATIVES))]
            _accumulate(pairs, unseen, (vectors[a], vectors[b]), (slope[a], slope[b]), (seen[a], seen[b]))
        for name in "LW" if len(edges.row) else "":
            apart = PULL * (vectors["U"] - vectors[name])
            slope["U"] += apart
            slope[name] -= apart
        for name in vectors:
            _descend(vectors[name], self.velocity[name], slope[name], seen[name])

    def chances(self, items: Array) -> Array:
        """R, [item, user]."""
        halves = self.vectors["C"][items].astype(np.float32) @ (self.vectors["U"].T / 2).astype(np.float32)
        return 0.5 + 0.5 * np.tanh(halves)  # the sigmoid, in the form that NumPy vectorises


@compiled
def _accumulate(
    pairs: Pairs, unseen: Array, vectors: tuple[Array, Array], slope: tuple[Array, Array], seen: tuple[Array, Array]
) -> None:
    """Add the gradient of half the squared error, and count each vector's observations."""
    left, right = vectors
    left_slope, right_slope = slope
    left_seen, right_seen = seen
    for i, row in enumerate(pairs.row):
        for trial in range(1 + unseen.shape[1]):
            column = unseen[i, trial - 1] if trial else pairs.column[i]
            product = 0.0
            for k in range(left.shape[1]):
                product += left[row, k] * right[column, k]
            chance = 1 / (1 + math.exp(-product))
            error = (chance - (trial == 0)) * chance * (1 - chance)
            for k in range(left.shape[1]):
                left_slope[row, k] += error * right[column, k]
                right_slope[column, k] += error * left[row, k]
            left_seen[row] += 1
            right_seen[column] += 1


@compiled
def _descend(vectors: Array, velocity: Array, slope: Array, seen: Array) -> None:
    """A vector's step is divided by its observations, so that one size of step suits rare and common ones."""
    for i in range(len(vectors)):
        for k in range(vectors.shape[1]):
            gradient = (slope[i, k] + DECAY * seen[i] * vectors[i, k]) / (seen[i] + 1)
            velocity[i, k] = MOMENTUM * velocity[i, k] - STEP * gradient
            vectors[i, k] += velocity[i, k]
