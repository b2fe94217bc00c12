"""Grouping places, which are unit vectors, by distance and by demand."""

from functools import lru_cache

import numpy as np

from satcache_env.core.arrays import Array

ROUNDS = 30  # of k-means


def nearest(places: Array, among: Array) -> Array:
    """For each unit vector of `places`, the index of the nearest of `among`."""
    return np.concatenate([(part @ among.T).argmax(axis=1) for part in np.array_split(places, len(places) // 4096 + 1)])


def spread(up: Array, weight: Array, count: int) -> Array:
    """The cities at the centres of `count` clusters of demand: weighted k-means, from groups with equal demand."""
    return _spread(np.asarray(up, float).tobytes(), np.asarray(weight, float).tobytes(), count).copy()


@lru_cache(maxsize=4)
def _spread(up_bytes: bytes, weight_bytes: bytes, count: int) -> Array:
    """It is remembered, since a world that varies asks again for each episode."""
    up = np.frombuffer(up_bytes).reshape(-1, 3)
    weight = np.frombuffer(weight_bytes)
    centres = up[_halved(up, weight, count)]
    for _ in range(ROUNDS):
        sums = 1e-12 * centres
        np.add.at(sums, nearest(up, centres), weight[:, None] * up)
        centres = sums / np.linalg.norm(sums, axis=1, keepdims=True)
    return nearest(centres, up)


def _halved(up: Array, weight: Array, count: int) -> Array:
    """The cities at the centres of `count` groups with about equal demand.

    The cities are cut in two along their longest axis, and so on, with the centres shared out by demand.
    """
    centre = weight @ up / weight.sum()
    if count == 1:
        return nearest(centre[None], up)
    if count >= len(up):
        return np.arange(len(up))
    axis = np.linalg.eigh(((up - centre).T * weight) @ (up - centre))[1][:, -1]
    order = np.argsort(up @ (axis * np.sign(axis[abs(axis).argmax()])), kind="stable")  # its sign is arbitrary
    half = count // 2
    cut = np.clip(np.searchsorted(weight[order].cumsum(), weight.sum() * half / count), half, len(up) - count + half)
    sides = (order[:cut], half), (order[cut:], count - half)
    return np.sort(np.concatenate([side[_halved(up[side], weight[side], share)] for side, share in sides]))
