"""What a UAV or a device sees of each item.

Each slot, a device tells its UAV and the devices in range what it holds and how often it has asked for each item, and
the macro station broadcasts the counts of the whole cell.
"""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.store import Caches
from satcache_env.caching.window import Window
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.uav_d2d.sources import Sources

FEATURES = (
    *("valid", "cached", "uav", "capacity", "evidence", "rate_own", "taste", "rate_cell"),
    *("fallback", "others", "rate_near", "unmet_near"),
)
EM_STEPS = 2


class Estimates(NamedTuple):
    """Shares of requests, from those seen so far."""

    own: Array  # [user, item]
    taste: Array  # [user, item]: the same, smoothed by the items' topics
    cell: Array  # [item]
    evidence: float  # rises from 0 to 1 with the requests seen


class Tastes:
    """Each device's fit of its own requests as a mixture of topics, by a few steps of EM in each slot."""

    def __init__(self, users: int, topics: Array) -> None:
        used = topics[:, topics.any(axis=0)]
        self.spread = (used / used.sum(axis=0)).T  # [topic, item]
        self.weights = np.full((users, len(self.spread)), 1 / len(self.spread))

    def estimate(self, counts: Array) -> Estimates:
        seen = counts[0].sum()
        own = counts / max(seen, 1)
        if seen:
            self.weights = 0.99 * self.weights + 0.01 / len(self.spread)  # so that a topic at 0 can come back
            for _ in range(EM_STEPS):
                self.weights *= (own / np.maximum(self.weights @ self.spread, 1e-300)) @ self.spread.T
        return Estimates(own, self.weights @ self.spread, own.mean(axis=0), float(seen / (seen + counts.shape[1])))


@compiled
def squash(share: Array, items: int) -> Array:
    """A share of requests as a feature: 0.2 for an average item."""
    return share * items / (share * items + 4)


@compiled
def observe(window: Window, caches: Caches, held: Array, sources: Sources, estimates: Estimates) -> Array:
    """[agent, C, D] float32."""
    own, taste, cell, evidence = estimates
    start, holder, saving_ms, network_ms, _, uavs = sources
    items, agents = held.shape
    near = np.zeros((agents, items))
    unmet = np.zeros((agents, items))
    fallback = np.zeros((agents, items))
    served = np.zeros(agents)
    for user in range(len(own)):
        for k in range(start[user] + 1, start[user + 1]):
            source = holder[k]
            worth = saving_ms[k] / network_ms[user]
            served[source] += worth
            for item in range(items):
                wanted = worth * taste[user, item]
                near[source, item] += wanted
                unmet[source, item] += wanted * (not held[item, uavs + user])
                fallback[uavs + user, item] = max(fallback[uavs + user, item], worth * held[item, source])

    out = np.zeros((agents, items, 12), np.float32)
    for agent in range(agents):
        scale = 1 / served[agent] if agent < uavs and served[agent] else 1.0  # a UAV's are means over its users
        for place, item in enumerate(window.items[agent]):
            out[agent, place, 0] = 1
            out[agent, place, 1] = place < window.cached[agent]
            out[agent, place, 2] = agent < uavs
            out[agent, place, 3] = caches.capacity[agent] / items
            out[agent, place, 4] = evidence
            if agent >= uavs:
                out[agent, place, 5] = squash(own[agent - uavs, item], items)
                out[agent, place, 6] = squash(taste[agent - uavs, item], items)
            out[agent, place, 7] = squash(cell[item], items)
            out[agent, place, 8] = fallback[agent, item]
            out[agent, place, 9] = served[agent] / (served[agent] + 1)
            out[agent, place, 10] = squash(near[agent, item] * scale, items)
            out[agent, place, 11] = squash(unmet[agent, item] * scale, items)
    return out
