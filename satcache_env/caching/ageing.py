"""Halving the counts of LFU and GDSF. Without it they keep items whose popularity has passed, and never settle."""

from typing import Any

from satcache_env.caching.algorithms import AGAIN, ONCE, Gdsf, Lfu
from satcache_env.caching.queues import Queues, head, oldest, push
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf


def halve_counts(algorithm: Any, nodes: int) -> None:
    """The other algorithms forget by themselves."""
    if isinstance(algorithm, Lfu):
        _halve_lfu(algorithm.queues, nodes)
    elif isinstance(algorithm, Gdsf):
        _halve_gdsf(algorithm.queues, algorithm.inflation)


@compiled_leaf
def _halve_lfu(queues: Queues, nodes: int) -> None:
    """An item whose count falls to 1 is like one that has just entered."""
    for node in range(nodes):
        entry = oldest(queues, node, AGAIN)
        while entry != head(node, AGAIN):
            record = queues.entries[entry]
            following = record.newer
            record.count //= 2
            if record.count == 1:
                push(queues, entry, ONCE)
            entry = following


@compiled_leaf
def _halve_gdsf(queues: Queues, inflation: Array) -> None:
    """Each priority moves halfway to that of the last victim, which keeps their order."""
    for node in range(len(inflation)):
        entry = oldest(queues, node, ONCE)
        while entry != head(node, ONCE):
            record = queues.entries[entry]
            record.count = (record.count + 1) // 2
            record.priority = (record.priority + inflation[node]) / 2
            entry = record.newer
