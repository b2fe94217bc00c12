"""The LRU caches on board, and what each notes about the items that pass through it."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled


class Stores(NamedTuple):
    satellite: Array  # [cache]
    cache_at: Array  # [node]: the cache on a satellite, or -1
    slots: Array  # [cache, place]: an item, or -1
    slot_used: Array  # [cache, place]: the latest request for that item, or -1
    place: Array  # [cache, item]: where it is held, or -1
    last_s: Array  # [cache, item]: the time of its last access, or minus infinity
    accesses: Array  # [cache, item]
    most_accesses: Array  # [cache]
    admission_power: float


def empty_stores(satellites: Array, nodes: int, capacity: int, items: int, admission_power: float) -> Stores:
    caches = len(satellites)
    cache_at = np.full(nodes, -1)
    cache_at[satellites] = np.arange(caches)
    return Stores(
        satellite=satellites,
        cache_at=cache_at,
        slots=np.full((caches, capacity), -1, np.int32),
        slot_used=np.full((caches, capacity), -1, np.int32),
        place=np.full((caches, items), -1, np.int32),
        last_s=np.full((caches, items), -np.inf),
        accesses=np.zeros((caches, items), np.int32),
        most_accesses=np.zeros(caches, np.int32),
        admission_power=float(admission_power),
    )


@compiled
def touch(stores: Stores, cache: int, item: int, request: int, seconds: float, chance: float) -> None:
    """The item passes through the cache, or is served from it."""
    stores.last_s[cache, item] = seconds
    stores.accesses[cache, item] += 1
    stores.most_accesses[cache] = max(stores.most_accesses[cache], stores.accesses[cache, item])
    place = stores.place[cache, item]
    if place < 0:
        if chance > (stores.accesses[cache, item] / stores.most_accesses[cache]) ** stores.admission_power:
            return
        place = stores.slot_used[cache].argmin()
        if stores.slots[cache, place] >= 0:
            stores.place[cache, stores.slots[cache, place]] = -1
        stores.slots[cache, place], stores.place[cache, item] = item, place
    stores.slot_used[cache, place] = request
