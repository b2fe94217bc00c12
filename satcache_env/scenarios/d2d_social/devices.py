"""The first tier. Devices keep what they viewed and share it if they are willing, whatever the stations do."""

import numpy as np

from satcache_env.cell.geometry import Neighbours
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

OWN, DEVICE, SMALL, MACRO, ORIGIN = range(5)  # where a request is served


def willingness(shares: Array) -> Array:
    """2 / (1 + e^−s) − 1"""
    return np.tanh(shares / 2)


@compiled
def serve_nearby(
    viewed: Array, near: Neighbours, willing: Array, users: Array, items: Array, uniform: Array
) -> tuple[Array, Array]:
    """Each request's tier, ORIGIN standing for any station, and how often each user shared.

    `viewed` is [user, place]. Those in range who have the item are asked in turn, nearest first.
    """
    start, neighbour, _ = near
    tiers = np.full(len(users), ORIGIN, np.int8)
    shared = np.zeros(len(viewed))
    for request, (user, item) in enumerate(zip(users, items)):  # noqa: B905 (Numba has no `strict`)
        if _has(viewed, user, item):
            tiers[request] = OWN
            continue
        refused = 1.0
        for other in neighbour[start[user] : start[user + 1]]:
            if _has(viewed, other, item):
                refused *= 1 - willing[other]
                if uniform[request] >= refused:
                    tiers[request] = DEVICE
                    shared[other] += 1
                    break
    return tiers, shared


@compiled
def _has(viewed: Array, user: int, item: int) -> bool:
    found = False
    for place in range(viewed.shape[1]):
        found |= viewed[user, place] == item
    return found


@compiled
def view(viewed: Array, users: Array, items: Array) -> None:
    """LRU, with the most recent first."""
    for request in range(len(users)):
        moving = items[request]
        for place in range(viewed.shape[1]):
            viewed[users[request], place], moving = moving, viewed[users[request], place]
            if moving == items[request]:
                break
