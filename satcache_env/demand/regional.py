"""Demand that differs by region and drifts."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.zipf import Laws, draw_items
from satcache_env.kernels.jit import compiled

DRIFT_SIGMA = 0.5  # of the normal step in log rank that a drifting item takes


class Ranks(NamedTuple):
    regional: Array  # [region, overall rank]: the rank there of whichever item has that overall rank
    item: Array  # [region, regional rank]


class RegionalDemand:
    """Each region has a law of its own, over ranks that are a noisy copy of the overall ranks.

    Ids are shuffled, so they say nothing of popularity. New items take the ids after the first catalogue's.
    """

    def __init__(self, laws: Laws, rank_noise: float, rng: np.random.Generator) -> None:
        self.laws = laws
        self.rng = rng
        regions, self.count = laws.probability.shape
        self.next_id = self.count
        noisy = np.log(np.arange(1, self.count + 1)) + rank_noise * rng.standard_normal((regions, self.count))
        overall = np.argsort(noisy, axis=1)
        regional = np.empty(overall.shape, np.int32)
        np.put_along_axis(regional, overall, np.arange(self.count)[None], axis=1)
        self.ranks = Ranks(regional, rng.permutation(self.count).astype(np.int32)[overall])

    def draw(self, region: Array, users: Array) -> Array:
        """One item for each request of `users`, given each user's region."""
        return draw_items(self.laws.table, self.ranks.item, region, users, self.rng.random(len(users)))

    def drift(self, swaps: int, arrivals: int) -> None:
        """Let `swaps` items trade places with one of nearby rank, and new items replace `arrivals` old ones."""
        if swaps:
            first = self.rng.integers(self.count, size=swaps)
            second = np.rint((first + 1) * np.exp(DRIFT_SIGMA * self.rng.standard_normal(swaps))) - 1
            _swap(self.ranks, first, np.clip(second, 0, self.count - 1).astype(np.int64))
        for rank in self.rng.integers(self.count, size=arrivals) if arrivals else ():
            self.ranks.item[np.arange(len(self.ranks.item)), self.ranks.regional[:, rank]] = self.next_id
            self.next_id += 1

    def popularity(self) -> Array:
        """The true chance of each item in each region: [region, item so far]."""
        chance = np.zeros((len(self.ranks.item), self.next_id))
        for row, items, law in zip(chance, self.ranks.item, self.laws.probability, strict=True):
            row[items] = law
        return chance


@compiled
def _swap(ranks: Ranks, first: Array, second: Array) -> None:
    for i in range(len(first)):
        for region in range(len(ranks.item)):
            a = ranks.regional[region, first[i]]
            b = ranks.regional[region, second[i]]
            ranks.item[region, a], ranks.item[region, b] = ranks.item[region, b], ranks.item[region, a]
