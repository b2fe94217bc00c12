"""The caches on board. Their tokens come from a bucket that refills steadily and holds an hour's allowance."""

import numpy as np

from satcache_env.caching.store import Caches, empty_caches
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.config import UNITS, Config


def allowance(config: Config) -> tuple[float, float]:
    """The tokens that a slot adds, and the most that a bucket holds, which is an hour's."""
    per_second = config.writes_per_day * config.capacity_items * UNITS / 86_400
    return per_second * config.slot_s, per_second * 3600


def empty_stores(config: Config, sizes: Array, satellites: int) -> Caches:
    capacity = config.capacity_items * UNITS
    most_items = min(capacity // int(sizes.min()), len(sizes))
    _, bucket = allowance(config)
    return empty_caches(np.full(satellites, capacity), sizes, most_items, tokens=bucket)
