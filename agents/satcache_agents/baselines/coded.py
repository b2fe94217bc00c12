"""The placements of Li, Xue and Lu, "Research on Coded Caching-Enabled Cooperative Transmission Mechanism in LEO
Small Satellite Network". All satellites store the same number of blocks of a file."""

import math

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_coded.interface import Config, cost_by_blocks


class RandomCoded(Policy):
    """⌈K/R⌉ blocks each of files chosen by a hash of their ids, so that satellites agree without talking."""

    def reset(self, seed: int) -> None:
        self.luck = np.random.default_rng(seed).random(self.contract.items)

    def act(self, view: View) -> Array:
        config = self.contract.settings
        return (math.ceil(config.blocks / config.max_in_view) - 0.4 * self.luck[view.infos["item_ids"]]) / config.blocks


def water_fill(config: Config, popularity: Array, capacity: int) -> Array:
    """Algorithm 1: the blocks of each file.

    In order of popularity, a file gets blocks while the next one gains at least as much as the following file's first
    would, up to ⌈K/R⌉ and never more than the file before it got.
    """
    most = math.ceil(config.blocks / config.max_in_view)
    gains = -np.diff(cost_by_blocks(config)[np.arange(most + 1) * config.max_in_view])
    order = np.argsort(-popularity, kind="stable")
    blocks = np.zeros(len(popularity), np.int64)
    for file, following in zip(order, np.append(popularity[order[1:]], 0), strict=True):
        limit = min(most, capacity)
        while blocks[file] < limit and popularity[file] * gains[blocks[file]] >= following * gains[0] * (1 - 1e-12):
            blocks[file] += 1
        most = blocks[file]
        capacity = capacity - blocks[file]
        if not most:
            break
    return blocks


class WaterFilling(Policy):
    knows = "oracle"

    def reset(self, seed: int) -> None:
        self.blocks: Array | None = None

    def act(self, view: View) -> Array:
        config = self.contract.settings
        if self.blocks is None:
            capacity = math.floor(view.infos["room"][0] / (1 + config.overhead))
            self.blocks = water_fill(config, view.oracle.popularity(), capacity)
        return self.blocks[view.infos["item_ids"]] / config.blocks
