"""LRU under the write limit, and TinyLFU's test of admission (Einziger, Friedman and Manes)."""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.window import holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf
from satcache_env.scenarios.leo_cdn.stores import FREE, Stores, evict, fits_free, place_of, write

_HASHES = (2654435761, 2246822519, 3266489917, 668265263)
WIDTH, SAMPLE = 16, 10  # a sketch's counters in a row, and the requests between its halvings, for each cached item


class Sketch(NamedTuple):
    """A count-min sketch of each satellite's own requests."""

    counters: Array  # [satellite, hash, column] uint8
    seen: Array  # [satellite]: requests since the counters were last halved


def empty_sketch(satellites: int, capacity_items: int) -> Sketch:
    counters = np.zeros((satellites, len(_HASHES), WIDTH * max(capacity_items, 1)), np.uint8)
    return Sketch(counters, np.zeros(satellites, np.int64))


@compiled_leaf
def frequency(sketch: Sketch, here: int, item: int, more: int) -> int:
    """The item's count, after adding `more` to it."""
    counters, least = sketch.counters[here], 255
    for row, factor in enumerate(_HASHES):
        column = ((item + 1) * factor % 2**32 * counters.shape[1]) >> 32
        counters[row, column] = min(counters[row, column] + more, 255)
        least = min(least, counters[row, column])
    sketch.seen[here] += more
    if sketch.seen[here] * WIDTH >= SAMPLE * counters.shape[1]:
        sketch.seen[here] //= 2
        for row in range(len(counters)):
            for column in range(counters.shape[1]):
                counters[row, column] //= 2
    return least


@compiled_leaf
def note_request(stores: Stores, sketch: Sketch, filtered: bool, here: int, item: int, now: int) -> None:
    """Refresh a cached item, or admit a missed one while tokens last, in place of the least recently used.

    If `filtered`, it must also have been asked for more often than the first item that it would replace.
    """
    count, size = frequency(sketch, here, item, 1) if filtered else 0, stores.size[item]
    if holds(stores.holders, item, here):
        stores.used_at[here, place_of(stores, here, item)] = now
    elif fits_free(stores, here, item):
        write(stores, here, item, True, now)
    elif size <= stores.tokens[here] and size <= _capacity(stores, here):
        while stores.room[here] < size:
            victim, used_at = 0, stores.used_at[here]
            for place in range(stores.filled[here]):
                victim = place if used_at[place] < used_at[victim] else victim
            if filtered and count <= frequency(sketch, here, stores.stored[here, victim], 0):
                return
            evict(stores, here, victim)
            filtered = False
        write(stores, here, item, False, now)


@compiled_leaf
def _capacity(stores: Stores, here: int) -> int:
    return stores.unwritten[here] + stores.written[here, FREE]
