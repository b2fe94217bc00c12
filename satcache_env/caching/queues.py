"""Doubly linked queues of item ids, of which the classic caches are made."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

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
    priority: Array  # [item], for the algorithm that orders its queue by one


def empty_queues(items: int) -> Queues:
    links = np.arange(items + QUEUES, dtype=np.int32)
    nowhere, zeros = np.full(items, NOWHERE, np.int8), np.zeros(items, np.int32)
    totals = np.zeros(QUEUES, np.int64)
    return Queues(links, links.copy(), nowhere, zeros, zeros.copy(), totals, np.zeros(1), np.zeros(items))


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
    push_before(queues, item, queue, len(queues.queue) + queue)


@compiled
def push_before(queues: Queues, item: int, queue: int, newer: int) -> None:
    """Put an item that is in no queue just before `newer`, which is an item of this queue or its sentinel."""
    older = queues.older[newer]
    queues.newer[older], queues.older[newer] = item, item
    queues.older[item], queues.newer[item] = older, newer
    queues.total[queue] += queues.size[item]
    queues.queue[item] = queue


@compiled
def oldest(queues: Queues, queue: int) -> int:
    return queues.newer[len(queues.queue) + queue]
