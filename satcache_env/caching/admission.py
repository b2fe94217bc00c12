"""A filter before any eviction algorithm, which keeps out items that have not missed often enough."""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.caching.sketch import HASHES, add
from satcache_env.caching.store import Caches
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import plain_or_compiled


class Filter(NamedTuple):
    counters: Array  # [node, hash, column]: a count-min sketch of each node's misses; empty if all items are admitted
    misses: float = 0.0  # that an item from the origin needs
    copy_misses: float = 0.0  # that one from a neighbour needs
    thrift: float = 0.0  # both rise by this share as the bucket of tokens empties
    bucket: float = 1.0


def sketch_of_misses(nodes: int, columns: int) -> Array:
    return np.zeros((nodes, len(HASHES), columns), np.uint8)


ADMIT_ALL = Filter(sketch_of_misses(0, 0))


@plain_or_compiled
def is_on(admission: Filter) -> bool:
    return len(admission.counters) > 0


@plain_or_compiled
def passes(admission: Filter, caches: Caches, node: int, item: int, from_neighbour: bool) -> bool:
    """Note a miss. Returns whether the item may be stored."""
    misses = add(admission.counters, node, item)
    needed = admission.copy_misses if from_neighbour else admission.misses
    spent_share = 1 - max(caches.tokens[node], 0) / admission.bucket
    return misses >= math.floor(needed * (1 + admission.thrift * spent_share))
