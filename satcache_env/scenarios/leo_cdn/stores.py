"""The caches on board, and the limit on what they may write.

A new cache may be filled once for nothing. Every other write takes tokens, one for each unit of size, from a bucket
that refills steadily and holds an hour's allowance.
"""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf
from satcache_env.scenarios.leo_cdn.config import UNITS, Config

PAID, FREE, CHANGES = range(3)


class Stores(NamedTuple):
    size: Array  # [item]
    holders: Array  # [item, word] uint64: bit s is set while satellite s holds the item
    stored: Array  # [satellite, place]: the first filled[satellite] are the cached items
    used_at: Array  # [satellite, place]: when each was last requested, for the caches that run on every request
    filled: Array  # [satellite]
    room: Array  # [satellite]: the empty space
    unwritten: Array  # [satellite]: what is left of the free first filling
    tokens: Array  # [satellite]
    written: Array  # [satellite, 3], so far: the size that was paid for, the size that was free, and items in or out


def allowance(config: Config) -> tuple[float, float]:
    """The tokens that a slot adds, and the most that a bucket holds, which is an hour's."""
    per_second = config.writes_per_day * config.capacity_items * UNITS / 86_400
    return per_second * config.slot_s, per_second * 3600


def empty_stores(config: Config, sizes: Array, satellites: int) -> Stores:
    capacity = config.capacity_items * UNITS
    shape = satellites, min(capacity // int(sizes.min()), len(sizes))
    return Stores(
        size=sizes,
        holders=np.zeros((len(sizes), -(-satellites // 64)), np.uint64),
        stored=np.zeros(shape, np.int32),
        used_at=np.zeros(shape, np.int64),
        filled=np.zeros(satellites, np.int64),
        room=np.full(satellites, capacity),
        unwritten=np.full(satellites, capacity),
        tokens=np.full(satellites, allowance(config)[1]),
        written=np.zeros((satellites, 3), np.int64),
    )


@compiled_leaf
def place_of(stores: Stores, satellite: int, item: int) -> int:
    """Of an item that the satellite holds."""
    stored, place = stores.stored[satellite], 0
    while stored[place] != item:
        place += 1
    return place


@compiled_leaf
def fits_free(stores: Stores, satellite: int, item: int) -> bool:
    return stores.size[item] <= min(stores.room[satellite], stores.unwritten[satellite])


@compiled_leaf
def write(stores: Stores, satellite: int, item: int, free: bool, now: int) -> None:
    """The caller has made room, and has checked that there are tokens unless the write is `free`."""
    size, place = stores.size[item], stores.filled[satellite]
    stores.stored[satellite, place], stores.used_at[satellite, place] = item, now
    stores.holders[item, satellite >> 6] |= np.uint64(1) << np.uint64(satellite & 63)
    stores.filled[satellite] += 1
    stores.room[satellite] -= size
    stores.unwritten[satellite] -= size * free
    stores.tokens[satellite] -= size * (not free)
    stores.written[satellite, FREE if free else PAID] += size
    stores.written[satellite, CHANGES] += 1


@compiled_leaf
def evict(stores: Stores, satellite: int, place: int) -> None:
    item, last = stores.stored[satellite, place], stores.filled[satellite] - 1
    stores.holders[item, satellite >> 6] ^= np.uint64(1) << np.uint64(satellite & 63)
    stores.stored[satellite, place] = stores.stored[satellite, last]
    stores.used_at[satellite, place] = stores.used_at[satellite, last]
    stores.filled[satellite] = last
    stores.room[satellite] += stores.size[item]
    stores.written[satellite, CHANGES] += 1
