"""What every node's cache holds, its capacity, and the limit on what it may write.

A new cache may be filled once for nothing. Every other write takes tokens, one for each unit of size. A cache may write
while it has any, and goes into debt for the rest: if it had to save them up first, small items would take them all.
Where a scenario has no write limit, the tokens are infinite.
"""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf, index, plain_or_compiled


class Caches(NamedTuple):
    capacity: Array  # [node], in the same whole units as `size`
    size: Array  # [item]
    holders: Array  # [item, word] uint64: bit n is set while node n holds the item
    stored: Array  # [node, place]: the first filled[node] are the cached items
    filled: Array  # [node]
    scratch: Array  # [item], all zero between calls
    room: Array  # [node]: the empty space
    unwritten: Array  # [node]: what is left of the free first filling
    tokens: Array  # [node]: negative for a debt
    paid: Array  # [node]: the size that has taken tokens so far
    changes: Array  # [node]: how many items `write` and `evict` have moved so far


def empty_caches(capacity: Array, size: Array, most_items: int, tokens: float = math.inf) -> Caches:
    """`most_items` is the most that fit into any one cache."""
    nodes = len(capacity)
    return Caches(
        capacity=capacity.astype(np.int64),
        size=size.astype(np.int32),
        holders=np.zeros((len(size), -(-nodes // 64)), np.uint64),
        stored=np.zeros((nodes, most_items), np.int32),
        filled=np.zeros(nodes, np.int64),
        scratch=np.zeros(len(size), np.int32),
        room=capacity.astype(np.int64),
        unwritten=capacity.astype(np.int64),
        tokens=np.full(nodes, float(tokens)),
        paid=np.zeros(nodes, np.int64),
        changes=np.zeros(nodes, np.int64),
    )


@compiled
def holds(holders: Array, item: int, node: int) -> bool:
    return (holders[index(item), node >> 6] >> np.uint64(node & 63)) & np.uint64(1) != 0


@plain_or_compiled
def flip(holders: Array, item: int, node: int) -> None:
    """Make the node a holder of the item, or no longer one."""
    holders[index(item), node >> 6] ^= np.uint64(1) << np.uint64(node & 63)


def holder_table(words: Array, nodes: int) -> Array:
    """Rows of `holders` as [item, node] bool."""
    octets = words.astype("<u8", copy=False).view(np.uint8)
    return np.unpackbits(octets, axis=1, count=nodes, bitorder="little").view(bool)


def free_space(caches: Caches) -> Array:
    """[node]: the size that each may still fill for nothing."""
    return np.minimum(caches.room, caches.unwritten)


def largest_write(caches: Caches) -> Array:
    """[node]: the size of the largest item that each may store now."""
    return np.where(caches.tokens > 0, caches.capacity, free_space(caches))


@plain_or_compiled
def fits_free(caches: Caches, node: int, size: int) -> bool:
    return size <= caches.room[node] and size <= caches.unwritten[node]


@plain_or_compiled
def may_write(caches: Caches, node: int, size: int) -> bool:
    """Whether the capacity and the write limit allow an item of this size now, once room has been made for it."""
    if fits_free(caches, node, size):
        return True
    return caches.tokens[node] > 0 and size <= caches.capacity[node]


@plain_or_compiled
def pay(caches: Caches, node: int, size: int) -> None:
    """Charge a write that `may_write` allows. Call it before evicting, since emptied space is not free."""
    if fits_free(caches, node, size):
        caches.unwritten[node] -= size
    else:
        caches.tokens[node] -= size
        caches.paid[node] += size


@plain_or_compiled
def write(caches: Caches, node: int, item: int, size: int) -> int:
    """Store an item that is paid for and has room. Returns its place."""
    place = caches.filled[node]
    caches.stored[node, place] = item
    caches.filled[node] = place + 1
    caches.room[node] -= size
    caches.changes[node] += 1
    flip(caches.holders, item, node)
    return place


@plain_or_compiled
def evict(caches: Caches, node: int, place: int) -> int:
    """Empty a place. The item in the last place moves there, and is returned."""
    return evict_of_size(caches, node, place, caches.size[caches.stored[node, place]])


@plain_or_compiled
def evict_of_size(caches: Caches, node: int, place: int, size: int) -> int:
    """`evict`, for a caller that knows the item's size by itself."""
    item = caches.stored[node, place]
    last = caches.filled[node] - 1
    moved = caches.stored[node, last]
    caches.stored[node, place] = moved
    caches.filled[node] = last
    caches.room[node] += size
    caches.changes[node] += 1
    flip(caches.holders, item, node)
    return moved


@compiled_leaf
def place_of(caches: Caches, node: int, item: int) -> int:
    """Of an item that the node holds."""
    stored = caches.stored[node]
    place = 0
    while stored[place] != item:
        place += 1
    return place
