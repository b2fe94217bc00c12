"""Doubly linked queues of item ids, of which the classic caches are made."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array, compiled

QUEUES = 4
NOWHERE = -1


class Queues(NamedTuple):
    """One cache's queues. Each is a circle through a sentinel, and the sentinels come after the items."""

    newer: Array  # [item + QUEUES]
    older: Array  # [item + QUEUES]
    queue: Array  # [item]: which queue it is in, or NOWHERE
    size: Array  # [item]
    mark: Array  # [item]: the algorithm's own note, a count or a flag
    total: Array  # [QUEUES]: the size of each queue
    memo: Array  # [1]: the algorithm's own number


def empty_queues(items: int) -> Queues:
    links = np.arange(items + QUEUES, dtype=np.int32)
    nowhere, zeros = np.full(items, NOWHERE, np.int8), np.zeros(items, np.int32)
    return Queues(links, links.copy(), nowhere, zeros, zeros.copy(), np.zeros(QUEUES, np.int64), np.zeros(1))


@compiled
def remove(queues: Queues, item: int) -> None:
    newer, older = queues.newer[item], queues.older[item]
    queues.older[newer], queues.newer[older] = older, newer
    queues.total[queues.queue[item]] -= queues.size[item]
    queues.queue[item] = NOWHERE


@compiled
def push(queues: Queues, item: int, queue: int) -> None:
    """Make the item the newest of a queue, wherever it was."""
    if queues.queue[item] != NOWHERE:
        remove(queues, item)
    sentinel = len(queues.queue) + queue
    newest = queues.older[sentinel]
    queues.newer[newest], queues.older[sentinel] = item, item
    queues.older[item], queues.newer[item] = newest, sentinel
    queues.total[queue] += queues.size[item]
    queues.queue[item] = queue


@compiled
def oldest(queues: Queues, queue: int) -> int:
    return queues.newer[len(queues.queue) + queue]
