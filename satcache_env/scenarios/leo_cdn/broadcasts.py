"""What is broadcast to every satellite: each region's request counts now and then, and each gateway's load."""

from collections import deque
from itertools import islice
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.decay import Decay
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.traffic import marginal_cost_ms

REPORT_S = 60  # traffic is measured over this long, so that its noise does not grow in short slots
LOAD_HALF_LIVES_S = (1e-3, 480, 4800)  # the first keeps the last report alone
SHORTEST_MEMORY = 0.05  # of the counts, in broadcasts; a shorter one would overflow their weights
TOP_LIST = 2  # a region's list of top items is this many caches long


class TopItems(NamedTuple):
    items: Array  # [region, rank], most requested first
    listed: Array  # [region]: how many ranks are taken


class Counts:
    """The counts as last broadcast. A broadcast costs time by the requests since the last, and not by the catalogue."""

    def __init__(self, config: Config, items: int, regions: int) -> None:
        self.period = config.slots_in(config.counts_period_s)
        self.decay = Decay(max(config.counts_half_life_s / (self.period * config.slot_s), SHORTEST_MEMORY))
        self.table = np.zeros((items + 1, regions), np.float32)  # weighted counts; the last row is each region's total
        self.lists: dict[int, TopItems] = {}
        self.unsent: list[Array] = []

    def top_items(self, capacity_items: int) -> TopItems:
        """Lists for caches of this size, which every broadcast updates. Ask for them before the first."""
        regions = self.table.shape[1]
        items = np.zeros((regions, max(TOP_LIST * capacity_items, 1)), np.int32)
        return self.lists.setdefault(capacity_items, TopItems(items, np.zeros(regions, np.int64)))

    def record(self, items: Array, regions: Array) -> int:
        """Note a slot's requests. Returns how many counts were broadcast, which is 0 in most slots."""
        self.unsent.append(regions.astype(np.int64) << 32 | items)
        if len(self.unsent) < self.period:
            return 0
        pairs, counts = np.unique(np.concatenate(self.unsent), return_counts=True)
        self.unsent = []
        weights = counts * self.decay.advance(self.table)
        asked = (pairs & 0xFFFFFFFF).astype(np.int32)
        starts = np.searchsorted(pairs >> 32, np.arange(self.table.shape[1] + 1))  # of each region's
        thresholds = [_least_listed(self.table, top) for top in self.lists.values()]
        _count(self.table, asked, starts, weights)
        for top, least in zip(self.lists.values(), thresholds, strict=True):
            _rank(self.table, asked, starts, least, top)
        return len(pairs)

    def shares(self, items: Array) -> Array:
        """[item, region]: each item's share of each region's requests."""
        return (self.table[items] * self.per_count()).astype(float)

    def per_count(self) -> Array:
        """[region]: what turns an item's count into its share of the region's requests."""
        return 1 / np.where(self.table[-1] > 0, self.table[-1], np.inf)


def _least_listed(table: Array, top: TopItems) -> Array:
    """[region]: the count that an item must pass to enter the list."""
    full = top.listed == top.items.shape[1]
    return np.where(full, table[top.items[:, -1], np.arange(len(full))], 0)


@compiled
def _count(table: Array, asked: Array, starts: Array, weights: Array) -> None:
    for region in range(table.shape[1]):
        own = slice(starts[region], starts[region + 1])
        column = table[:, region]
        column[asked[own]] += weights[own]
        column[-1] += weights[own].sum()


@compiled
def _rank(table: Array, asked: Array, starts: Array, least: Array, top: TopItems) -> None:
    """Only an item that was just asked for can enter a list, as all counts fade alike."""
    for region in range(table.shape[1]):
        own = asked[starts[region] : starts[region + 1]]
        column = table[:, region]
        rivals = np.unique(np.concatenate((top.items[region, : top.listed[region]], own[column[own] > least[region]])))
        listed = min(len(rivals), top.items.shape[1])
        top.items[region, :listed] = rivals[np.argsort(-column[rivals], kind="mergesort")[:listed]]
        top.listed[region] = listed


class Reports:
    """Traffic in a slot as others know it: its mean over the `REPORT_S` that began `load_age_s` ago."""

    def __init__(self, config: Config, places: int) -> None:
        age = config.slots_in(config.load_age_s)
        self.measured = min(config.slots_in(REPORT_S), age)
        self.on_the_way: deque[Array] = deque([np.zeros(places)] * age, age)

    def record(self, traffic: Array) -> None:
        self.on_the_way.append(traffic)

    def known(self) -> Array:
        return np.sum(list(islice(self.on_the_way, self.measured)), axis=0) / self.measured


class GatewayLoads:
    """Each gateway's load as a share of its rate, as the satellites know it from the reports."""

    def __init__(self, config: Config, gateways: int) -> None:
        self.config = config
        self.reports = Reports(config, gateways)
        self.steps = 1 - 0.5 ** (config.slot_s / np.array([*LOAD_HALF_LIVES_S, config.smoothing_s]))
        self.smoothed = np.zeros((len(LOAD_HALF_LIVES_S), gateways))
        self.marginal_ms = np.zeros(gateways)  # what one more byte costs the team, averaged for the rule `smoothed`

    def record(self, loads: Array) -> None:
        self.reports.record(loads)
        known = self.reports.known()
        self.smoothed += self.steps[:-1, None] * (known - self.smoothed)
        marginal_ms = marginal_cost_ms(known, self.config.queueing_ms, self.config.timeout_ms)
        self.marginal_ms += self.steps[-1] * (marginal_ms - self.marginal_ms)
