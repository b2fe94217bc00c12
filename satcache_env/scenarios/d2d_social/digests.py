"""What the stations count, and share after each slot. D2D is arranged by them, so they see those requests too."""

from collections import deque
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.decay import Decay
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.d2d_social.audience import Audience, Slot
from satcache_env.scenarios.d2d_social.demand import Asks
from satcache_env.scenarios.d2d_social.people import Facts, Friendships

HALF_LIVES = (2, 15, 120)  # slots
INFLUENCE_WINDOWS = 100


class Digest(NamedTuple):
    """A station's users are those of its cell; the macro's are those outside every small cell."""

    counts: Array  # [half-life, item, station + 1], weighted; the last column is the whole cell
    scales: Array  # [half-life]: what turns them into requests a slot
    total: Array  # [item]: requests so far
    window: Array  # [item]: requests in the last slot
    age: Array  # [item]: in slots
    influence: Array  # [item]: its creator's, over the mean creator's
    genres: Array  # [item, category]
    liking: Array  # [station, category]: the category's share of the station's requests, over its share of the cell's
    pull: Array  # [item, station]: over the station's users, the share of friends who just asked, summed
    copies: Array  # [item, station]: the station's users whose devices hold it
    crowd: Array  # [station]: users


def blended_influence(windows: deque[Array]) -> Array:
    """Half the newest window's shares, and half the earlier ones weighted by 1 / age. The newest is first."""
    shares = np.array(windows)
    if len(shares) == 1:
        return shares[0]
    return (shares[0] + np.average(shares[1:], axis=0, weights=1 / np.arange(1, len(shares)))) / 2


class Digests:
    def __init__(self, facts: Facts, stations: int) -> None:
        self.facts = facts
        self.stations = stations
        items, categories = facts.genres.shape
        self.counts = np.zeros((3, items, stations + 1), np.float32)
        self.decays = [Decay(h) for h in HALF_LIVES]
        self.total = np.zeros(items)
        self.window = np.zeros(items)
        self.by_category = np.zeros((stations, categories))
        self.creators = int(facts.creator.max()) + 1
        self.windows: deque[Array] = deque(maxlen=INFLUENCE_WINDOWS)

    def record(self, slot: Slot) -> None:
        for counts, decay in zip(self.counts, self.decays, strict=True):
            _count(counts, slot.item, slot.cell, decay.advance(counts))
        self.window = np.bincount(slot.item, minlength=len(self.total)).astype(float)
        self.total = self.total + self.window
        self.by_category *= 0.5 ** (1 / HALF_LIVES[1])
        self.by_category += (slot.cell == np.arange(self.stations)[:, None]) @ self.facts.genres[slot.item]
        self.windows.appendleft(np.bincount(self.facts.creator[slot.item], minlength=self.creators) / len(slot.item))

    def readout(self, audience: Audience, cycle: int) -> Digest:
        facts = self.facts
        seen = self.by_category + 1
        liking = (seen / seen.sum(axis=1, keepdims=True)) / (seen.sum(axis=0) / seen.sum())
        influence = blended_influence(self.windows) * self.creators if self.windows else np.ones(self.creators)
        pull, copies = _by_station(facts.graph, audience.recent, audience.viewed, audience.cell, self.counts.shape[1:])
        return Digest(
            self.counts,
            np.array([decay.scale for decay in self.decays]),
            self.total,
            self.window,
            np.maximum(cycle - facts.born, 0),
            influence[facts.creator],
            facts.genres,
            liking,
            pull,
            copies,
            np.bincount(audience.cell, minlength=self.stations),
        )


@compiled
def _count(counts: Array, items: Array, cells: Array, weight: float) -> None:
    for request, item in enumerate(items):
        counts[item, cells[request]] += weight
        counts[item, -1] += weight


@compiled
def _by_station(
    graph: Friendships, recent: Asks, viewed: Array, cell: Array, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    start, source = graph
    asks_start, asked = recent
    pull = np.zeros(shape, np.float32)
    copies = np.zeros(shape, np.float32)
    for user, station in enumerate(cell):
        for edge in range(start[user], start[user + 1]):
            for ask in range(asks_start[source[edge]], asks_start[source[edge] + 1]):
                pull[asked[ask], station] += 1 / (start[user + 1] - start[user])
                pull[asked[ask], -1] += 1 / (start[user + 1] - start[user])
        for place in range(viewed.shape[1]):
            if viewed[user, place] >= 0:
                copies[viewed[user, place], station] += 1
                copies[viewed[user, place], -1] += 1
    return pull, copies
