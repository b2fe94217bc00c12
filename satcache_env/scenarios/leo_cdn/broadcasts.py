"""What is broadcast to every satellite: each region's request counts now and then, and each gateway's load."""

from collections import deque

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.decay import Decay
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.traffic import marginal_wait

LOAD_HALF_LIVES = (1e-3, 8, 80)  # slots; the first keeps the last load alone
TOP_LIST = 2  # a region's list of top items is this many caches long


class Counts:
    """The counts as last broadcast. A broadcast costs time by the requests since the last, and not by the catalogue."""

    def __init__(self, config: Config, items: int, regions: int) -> None:
        self.period, self.decay = (
            config.counts_period_slots,
            Decay(config.counts_half_life_slots / config.counts_period_slots),
        )
        self.table = np.zeros((items + 1, regions), np.float32)  # weighted counts; the last row is each region's total
        self.top = np.zeros((regions, max(TOP_LIST * config.capacity_items, 1)), np.int32)  # most requested first
        self.listed = np.zeros(regions, np.int64)
        self.unsent: list[Array] = []

    def record(self, items: Array, regions: Array) -> int:
        """Note a slot's requests. Returns how many counts were broadcast, which is 0 in most slots."""
        self.unsent.append(regions.astype(np.int64) << 32 | items)
        if len(self.unsent) < self.period:
            return 0
        pairs, counts = np.unique(np.concatenate(self.unsent), return_counts=True)
        self.unsent, weight = [], self.decay.advance(self.table)
        _count(self.table, pairs, counts * weight, self.top, self.listed)
        return len(pairs)

    def shares(self, items: Array) -> Array:
        """[item, region]: each item's share of each region's requests."""
        return (self.table[items] * self.per_count()).astype(float)

    def per_count(self) -> Array:
        """[region]: what turns an item's count into its share of the region's requests."""
        return 1 / np.where(self.table[-1] > 0, self.table[-1], np.inf)


@compiled
def _count(table: Array, pairs: Array, weights: Array, top: Array, listed: Array) -> None:
    """Only an item that was just asked for can enter a list, as all counts fade alike."""
    starts = np.searchsorted(pairs >> 32, np.arange(len(top) + 1))
    for region in range(len(top)):
        own, column, full = slice(starts[region], starts[region + 1]), table[:, region], listed[region] == top.shape[1]
        asked, least = (pairs[own] & 0xFFFFFFFF).astype(np.int32), column[top[region, -1]] if full else 0
        column[asked] += weights[own]
        column[-1] += weights[own].sum()
        rivals = np.unique(np.concatenate((top[region, : listed[region]], asked[column[asked] > least])))
        listed[region] = min(len(rivals), top.shape[1])
        top[region, : listed[region]] = rivals[np.argsort(-column[rivals], kind="mergesort")[: listed[region]]]


class GatewayLoads:
    """Each gateway's load as a share of its rate, as the satellites know it: `load_age_slots` late."""

    def __init__(self, config: Config, gateways: int) -> None:
        self.on_the_way = deque([np.zeros(gateways)] * (config.load_age_slots - 1))
        self.steps = 1 - 0.5 ** (1 / np.array([*LOAD_HALF_LIVES, config.smoothing_slots]))
        self.smoothed = np.zeros((len(LOAD_HALF_LIVES), gateways))
        self.marginal_wait = np.zeros(gateways)  # averaged, for the rule `smoothed`

    def record(self, loads: Array) -> None:
        self.on_the_way.append(loads)
        known = self.on_the_way.popleft()
        self.smoothed += self.steps[:-1, None] * (known - self.smoothed)
        self.marginal_wait += self.steps[-1] * (marginal_wait(known) - self.marginal_wait)
