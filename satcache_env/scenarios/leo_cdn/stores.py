"""The caches on board. Their tokens come from a bucket that refills steadily and holds an hour's allowance."""

import math

import numpy as np

from satcache_env.caching.store import Caches, empty_caches
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.config import UNITS, Config


def allowance(config: Config) -> tuple[float, float]:
    """The tokens that a slot adds, and the most that a bucket holds, which is an hour's."""
    per_second = config.writes_per_day * config.capacity_items * UNITS / 86_400
    return per_second * config.slot_s, per_second * 3600


def log_scales(config: Config) -> tuple[float, float]:
    """The logarithms of the capacity and of the write limit, over those of the preset `default`."""
    fields = Config.model_fields
    capacity = max(config.capacity_items, 1) / fields["capacity_items"].default
    writes = max(config.writes_per_day, 0.01) / fields["writes_per_day"].default
    return math.log(capacity), math.log(writes)


def empty_stores(config: Config, sizes: Array, satellites: int) -> Caches:
    capacity = config.capacity_items * UNITS
    most_items = min(capacity // int(sizes.min()), len(sizes))
    _, bucket = allowance(config)
    return empty_caches(np.full(satellites, capacity), sizes, most_items, tokens=bucket)
