"""The queues of which the built-in eviction algorithms are made: a few doubly linked lists for each node.

All nodes share one pool of entries. There is an entry for each cached item, and for each id that an algorithm remembers
after evicting it, so memory follows what is cached and not the catalogue. A hash table finds an item's entry.
"""

from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf, index, plain_or_compiled
from satcache_env.kernels.prefetch import prefetch_at

QUEUES = 4  # of each node
UNLISTED = -1  # as an entry's queue
NONE = 0  # as an entry. Its `chain` starts the list of spare entries, and its `count` is their number.
ENTRY = np.dtype(
    [
        ("item", np.int32),
        ("node", np.int32),
        ("size", np.int64),  # for the head of a queue, the sum over that queue
        ("place", np.int32),  # in the store, while the item is cached
        ("queue", np.int32),
        ("newer", np.uint32),
        ("older", np.uint32),
        ("chain", np.uint32),  # the next entry with the same hash
        ("count", np.int32),  # the algorithm's own
        ("priority", np.float64),  # likewise
    ],
    align=True,
)


class Queues(NamedTuple):
    """Each queue is a circle through a head, which is an entry that stands for no item."""

    entries: Array
    buckets: Array  # [hash]: the first entry with that hash


def empty_queues(nodes: int, spare: int = 0) -> Queues:
    heads = np.zeros(1 + nodes * QUEUES, ENTRY)
    heads["newer"] = np.arange(len(heads))
    heads["older"] = np.arange(len(heads))
    heads["queue"] = UNLISTED
    return with_spare_entries(Queues(heads, np.zeros(1, np.uint32)), spare)


def with_spare_entries(queues: Queues, spare: int) -> Queues:
    """The same queues, in a larger pool if this one has too few spare entries."""
    if queues.entries["count"][NONE] >= spare:
        return queues
    used = len(queues.entries)
    entries = np.zeros(used + max(used // 2, spare), ENTRY)
    entries[:used] = queues.entries
    grown = Queues(entries, np.zeros(2 * len(entries), np.uint32))
    _rehash(queues.buckets, grown)
    _release(entries, used)
    return grown


@compiled_leaf
def _rehash(old_buckets: Array, queues: Queues) -> None:
    for first in old_buckets:
        entry = first
        while entry != NONE:
            following = queues.entries[entry].chain
            _hash_in(queues, entry)
            entry = following


@compiled_leaf
def _release(entries: Array, first: int) -> None:
    for entry in range(len(entries) - 1, first - 1, -1):
        _make_spare(entries, entry)


@plain_or_compiled
def _make_spare(entries: Array, entry: int) -> None:
    entries[entry].chain = entries[NONE].chain
    entries[NONE].chain = entry
    entries[NONE].count += 1


@plain_or_compiled
def _bucket(queues: Queues, node: int, item: int) -> np.uintp:
    mixed = (item * 2654435761 + node * 2246822519) & 0xFFFFFFFF  # Knuth's multiplicative hash
    return index((mixed * len(queues.buckets)) >> 32)


@plain_or_compiled
def _hash_in(queues: Queues, entry: int) -> None:
    record = queues.entries[entry]
    bucket = _bucket(queues, record.node, record.item)
    record.chain = queues.buckets[bucket]
    queues.buckets[bucket] = entry


@plain_or_compiled
def find(queues: Queues, node: int, item: int) -> int:
    """The item's entry at this node, or NONE."""
    entries = queues.entries
    entry = queues.buckets[_bucket(queues, node, item)]
    while entry != NONE and (entries[entry].item != item or entries[entry].node != node):
        entry = entries[entry].chain
    return entry


@plain_or_compiled
def prefetch_entry(queues: Queues, node: int, item: int, depth: int) -> None:
    """Ask for what a request will read: at depth 0 its bucket, at 1 the first entry there, and at 2 that one's links.

    Run over many requests for one depth after another, it lets their waits for memory overlap.
    """
    bucket = _bucket(queues, node, item)
    if depth == 0:
        prefetch_at(queues.buckets, bucket)
    elif depth == 1:
        prefetch_at(queues.entries, queues.buckets[bucket])
    else:
        record = queues.entries[queues.buckets[bucket]]
        prefetch_at(queues.entries, record.newer)
        prefetch_at(queues.entries, record.older)
        prefetch_at(queues.entries, record.chain)


@plain_or_compiled
def new_entry(queues: Queues, node: int, item: int, size: int) -> int:
    """A spare entry for the item, in no queue yet."""
    entry = queues.entries[NONE].chain
    record = queues.entries[entry]
    queues.entries[NONE].chain = record.chain
    queues.entries[NONE].count -= 1
    record.item = item
    record.node = node
    record.size = size
    record.queue = UNLISTED
    record.count = 0
    _hash_in(queues, entry)
    return entry


@plain_or_compiled
def forget(queues: Queues, entry: int) -> int:
    """Make an entry spare, and return it. Its item and place can be read until the next `new_entry`."""
    entries = queues.entries
    unlist(queues, entry)
    bucket = _bucket(queues, entries[entry].node, entries[entry].item)
    before = queues.buckets[bucket]
    if before == entry:
        queues.buckets[bucket] = entries[entry].chain
    else:
        while entries[before].chain != entry:
            before = entries[before].chain
        entries[before].chain = entries[entry].chain
    _make_spare(entries, entry)
    return entry


@plain_or_compiled
def head(node: int, queue: int) -> Any:
    return np.uint32(1 + node * QUEUES + queue)


@plain_or_compiled
def total(queues: Queues, node: int, queue: int) -> int:
    """The size of a queue's items."""
    return queues.entries[head(node, queue)].size


@plain_or_compiled
def oldest(queues: Queues, node: int, queue: int) -> int:
    return queues.entries[head(node, queue)].newer


@plain_or_compiled
def unlist(queues: Queues, entry: int) -> None:
    """Take an entry out of its queue, if it is in one."""
    entries = queues.entries
    record = entries[entry]
    if record.queue != UNLISTED:
        entries[record.newer].older = record.older
        entries[record.older].newer = record.newer
        entries[head(record.node, record.queue)].size -= record.size
        record.queue = UNLISTED


@plain_or_compiled
def push(queues: Queues, entry: int, queue: int) -> None:
    """Make an entry the newest of a queue, wherever it was."""
    unlist(queues, entry)
    push_before(queues, entry, queue, head(queues.entries[entry].node, queue))


@plain_or_compiled
def push_before(queues: Queues, entry: int, queue: int, newer: int) -> None:
    """Put an entry that is in no queue just before `newer`, which is an entry of this queue or its head."""
    entries = queues.entries
    record = entries[entry]
    record.newer = newer
    record.older = entries[newer].older
    record.queue = queue
    entries[record.older].newer = entry
    entries[newer].older = entry
    entries[head(record.node, queue)].size += record.size
