"""A count-min sketch of each node's own requests, which ages by halving. TinyLFU admits by it."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import plain_or_compiled

HASHES = (2654435761, 2246822519, 3266489917, 668265263)
WIDTH = 16  # counters in a row, for each item that a cache holds
SAMPLE = 10  # requests between halvings, likewise
MOST = 255


class Sketch(NamedTuple):
    counters: Array  # [node, hash, column] uint8
    seen: Array  # [node]: requests, which are halved with the counters


def empty_sketch(nodes: int, capacity_items: int) -> Sketch:
    counters = np.zeros((nodes, len(HASHES), WIDTH * max(capacity_items, 1)), np.uint8)
    return Sketch(counters, np.zeros(nodes, np.int64))


@plain_or_compiled
def _column(counters: Array, item: int, factor: int) -> int:
    return ((item + 1) * factor % 2**32 * counters.shape[2]) >> 32


@plain_or_compiled
def add(counters: Array, node: int, item: int) -> int:
    """Count the item once more. Returns its estimate."""
    least = MOST
    for row, factor in enumerate(HASHES):
        column = _column(counters, item, factor)
        counted = min(int(counters[node, row, column]) + 1, MOST)
        counters[node, row, column] = counted
        least = min(least, counted)
    return least


@plain_or_compiled
def estimate(sketch: Sketch, node: int, item: int) -> int:
    least = MOST
    for row, factor in enumerate(HASHES):
        least = min(least, sketch.counters[node, row, _column(sketch.counters, item, factor)])
    return least


@plain_or_compiled
def count(sketch: Sketch, node: int, item: int) -> int:
    """Note a request. Returns the item's estimate before any halving that this causes."""
    frequency = add(sketch.counters, node, item)
    counters = sketch.counters[node]
    sketch.seen[node] += 1
    if sketch.seen[node] * WIDTH >= SAMPLE * counters.shape[1]:
        sketch.seen[node] //= 2
        for row in range(len(counters)):
            for column in range(counters.shape[1]):
                counters[row, column] //= 2
    return frequency
