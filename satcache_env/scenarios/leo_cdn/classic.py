"""The caches that the world runs on every request: an eviction algorithm, behind any filter, with counts that age."""

import numpy as np

from satcache_env.caching.admission import ADMIT_ALL, Filter, sketch_of_misses
from satcache_env.caching.per_request import PerRequestCaches, per_request_caches
from satcache_env.caching.store import Caches
from satcache_env.caching.users_caches import UsersCaches
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.stores import allowance

COLUMNS = 4  # of the filter's sketch, for each request that a satellite receives in a half-life
FEWEST_COLUMNS = 1024
MOST_COLUMNS = 1 << 17


def classic_caches(config: Config, caches: Caches) -> PerRequestCaches | UsersCaches | None:
    """None if the caches follow actions or a plan."""
    algorithm = "lru" if config.caching == "starcdn" else config.caching
    admission = _filter(config, len(caches.capacity)) if config.filters else ADMIT_ALL
    return per_request_caches(algorithm, caches, config.slot_s, config.capacity_items, admission)


def sketch_columns(config: Config, satellites: int) -> int:
    requests = config.requests_per_slot * config.admit_half_life_s / config.slot_s / satellites
    return int(np.clip(COLUMNS * requests, FEWEST_COLUMNS, MOST_COLUMNS))


def age(config: Config, caches: PerRequestCaches | UsersCaches, slots: int) -> None:
    """Halve the counts whose time has come, once so many slots have finished."""
    if slots % config.slots_in(config.admit_half_life_s) == 0:
        caches.admission.counters[:] >>= 1
    if slots % config.slots_in(config.ageing_s) == 0:
        caches.halve_counts()


def _filter(config: Config, satellites: int) -> Filter:
    _, bucket = allowance(config)
    return Filter(
        counters=sketch_of_misses(satellites, sketch_columns(config, satellites)),
        misses=float(config.admit_misses),
        copy_misses=float(config.admit_copy_misses),
        thrift=float(config.admit_thrift),
        bucket=bucket or 1.0,
    )
