"""The built-in eviction algorithms. Each has the four hooks of `Eviction`, and Numba compiles them.

One instance serves every node, so a request names its node, and `victim` returns an entry of the queues. A miss that
the write limit does not allow to be stored changes nothing but TinyLFU's counts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from satcache_env.caching.queues import (
    NONE,
    UNLISTED,
    Queues,
    forget,
    head,
    oldest,
    push,
    push_before,
    total,
    unlist,
)
from satcache_env.caching.sketch import Sketch, count, empty_sketch, estimate
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import plain_or_compiled

ONCE, AGAIN, ONCE_GHOST, AGAIN_GHOST = range(4)  # the first two queues hold the cached items; ghosts are ids alone
SMALL_SHARE = 0.1  # these five are S3-FIFO's
GHOST_SHARE = 0.9
PROMOTING_HITS = 2
MOST_HITS = 3
DOUBT = 10  # by how many requests the large items must outnumber the others to count as most


class Access(NamedTuple):
    """A request, as a built-in algorithm sees it."""

    node: int
    item: int
    size: int
    entry: int  # NONE for a miss that is not `writable`
    writable: bool  # whether the store would take the item now
    capacity: int
    room: int  # the cache's empty space as the request came


class Fifo(NamedTuple):
    queues: Queues

    def hit(self, request: Access) -> None:
        pass

    def admit(self, request: Access) -> bool:
        return True

    def victim(self, request: Access) -> int:
        return forget(self.queues, oldest(self.queues, request.node, ONCE))

    def insert(self, request: Access) -> None:
        push(self.queues, request.entry, ONCE)


class Lru(NamedTuple):
    queues: Queues

    def hit(self, request: Access) -> None:
        push(self.queues, request.entry, ONCE)

    def admit(self, request: Access) -> bool:
        return True

    def victim(self, request: Access) -> int:
        return forget(self.queues, oldest(self.queues, request.node, ONCE))

    def insert(self, request: Access) -> None:
        push(self.queues, request.entry, ONCE)


class TinyLfu(NamedTuple):
    """Einziger, Friedman and Manes, "TinyLFU: A Highly Efficient Cache Admission Policy", in front of LRU."""

    queues: Queues
    sketch: Sketch

    def hit(self, request: Access) -> None:
        count(self.sketch, request.node, request.item)
        push(self.queues, request.entry, ONCE)

    def admit(self, request: Access) -> bool:
        """An item must have been asked for more often than the first one that it would replace."""
        frequency = count(self.sketch, request.node, request.item)
        if not request.writable or request.size <= request.room:
            return True
        rival = self.queues.entries[oldest(self.queues, request.node, ONCE)].item
        return frequency > estimate(self.sketch, request.node, rival)

    def victim(self, request: Access) -> int:
        return forget(self.queues, oldest(self.queues, request.node, ONCE))

    def insert(self, request: Access) -> None:
        push(self.queues, request.entry, ONCE)


class Lfu(NamedTuple):
    """Counts start afresh when an item enters. Of equals, the least recently requested goes."""

    queues: Queues

    def hit(self, request: Access) -> None:
        self.queues.entries[request.entry].count += 1
        push(self.queues, request.entry, AGAIN)

    def admit(self, request: Access) -> bool:
        return True

    def victim(self, request: Access) -> int:
        queues = self.queues
        if total(queues, request.node, ONCE):
            return forget(queues, oldest(queues, request.node, ONCE))
        victim = oldest(queues, request.node, AGAIN)
        other = victim
        while queues.entries[victim].count > 2 and other != head(request.node, AGAIN):  # none here has less than 2
            if queues.entries[other].count < queues.entries[victim].count:
                victim = other
            other = queues.entries[other].newer
        return forget(queues, victim)

    def insert(self, request: Access) -> None:
        self.queues.entries[request.entry].count = 1
        push(self.queues, request.entry, ONCE)


class Sieve(NamedTuple):
    """Zhang et al., "SIEVE is Simpler than LRU". An entry's count says whether it has been visited."""

    queues: Queues
    hand: Array  # [node]: an entry, or NONE to start at the oldest

    def hit(self, request: Access) -> None:
        self.queues.entries[request.entry].count = 1

    def admit(self, request: Access) -> bool:
        return True

    def victim(self, request: Access) -> int:
        entries = self.queues.entries
        start = head(request.node, ONCE)
        hand = start if self.hand[request.node] == NONE else self.hand[request.node]
        while hand == start or entries[hand].count:
            entries[hand].count = 0
            hand = entries[hand].newer
        self.hand[request.node] = entries[hand].newer
        return forget(self.queues, hand)

    def insert(self, request: Access) -> None:
        push(self.queues, request.entry, ONCE)


class Arc(NamedTuple):
    """Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache", with sizes in place of counts."""

    queues: Queues
    target: Array  # [node]: the size that ONCE should have

    def hit(self, request: Access) -> None:
        push(self.queues, request.entry, AGAIN)

    def admit(self, request: Access) -> bool:
        if not request.writable:
            return False
        node = request.node
        found = self.queues.entries[request.entry].queue
        once_ghosts = total(self.queues, node, ONCE_GHOST)
        again_ghosts = total(self.queues, node, AGAIN_GHOST)
        if found == ONCE_GHOST:
            step = request.size * max(again_ghosts / once_ghosts, 1)
            self.target[node] = min(self.target[node] + step, request.capacity)
        elif found == AGAIN_GHOST:
            step = request.size * max(once_ghosts / again_ghosts, 1)
            self.target[node] = max(self.target[node] - step, 0)
        else:
            _trim_ghosts(self.queues, request)
        return True

    def victim(self, request: Access) -> int:
        queues = self.queues
        node = request.node
        found = queues.entries[request.entry].queue
        once = total(queues, node, ONCE)
        if found == UNLISTED and once + request.size > request.capacity:  # ONCE has no room even for a ghost
            victim = forget(queues, oldest(queues, node, ONCE))
            _trim_ghosts(queues, request)
            return victim
        over_target = once > self.target[node] or (once == self.target[node] and found == AGAIN_GHOST)
        if (once and over_target) or not total(queues, node, AGAIN):
            victim = oldest(queues, node, ONCE)
            push(queues, victim, ONCE_GHOST)
        else:
            victim = oldest(queues, node, AGAIN)
            push(queues, victim, AGAIN_GHOST)
        return victim

    def insert(self, request: Access) -> None:
        was_a_ghost = self.queues.entries[request.entry].queue != UNLISTED
        push(self.queues, request.entry, AGAIN if was_a_ghost else ONCE)


@plain_or_compiled
def _trim_ghosts(queues: Queues, request: Access) -> None:
    """With a new item, ONCE and its ghosts may take one capacity, and all four queues two."""
    node = request.node
    once = total(queues, node, ONCE) + request.size
    while total(queues, node, ONCE_GHOST) and once + total(queues, node, ONCE_GHOST) > request.capacity:
        forget(queues, oldest(queues, node, ONCE_GHOST))
    if once > request.capacity:  # `victim` has yet to shorten ONCE
        return
    others = once + total(queues, node, ONCE_GHOST) + total(queues, node, AGAIN)
    while total(queues, node, AGAIN_GHOST) and others + total(queues, node, AGAIN_GHOST) > 2 * request.capacity:
        forget(queues, oldest(queues, node, AGAIN_GHOST))


class S3Fifo(NamedTuple):
    """Yang et al., "FIFO queues are all you need for cache eviction". ONCE is the small queue, and AGAIN the main one.

    Two rules are libCacheSim's. Until a cache's first eviction, items that overflow the small queue go straight to the
    main one. And an item that would fill the small queue is refused. That rule is off where it would refuse most
    requests, as in a cache of a few items.
    """

    queues: Queues
    has_evicted: Array  # [node]
    was_a_ghost: Array  # [node]: of the item that is being stored
    fitting: Array  # [node]: the requests for items that fit into the small queue, less the others

    def hit(self, request: Access) -> None:
        self.fitting[request.node] += 1 if _fits_small_queue(request) else -1
        record = self.queues.entries[request.entry]
        record.count = min(record.count + 1, MOST_HITS)

    def admit(self, request: Access) -> bool:
        fits = _fits_small_queue(request)
        self.fitting[request.node] += 1 if fits else -1
        if not fits and int(SMALL_SHARE * request.capacity) > 1 and self.fitting[request.node] > -DOUBT:
            return False
        if request.writable:
            self.was_a_ghost[request.node] = self.queues.entries[request.entry].queue == ONCE_GHOST
            unlist(self.queues, request.entry)
        return True

    def victim(self, request: Access) -> int:
        queues = self.queues
        node = request.node
        self.has_evicted[node] = True
        if total(queues, node, AGAIN) <= request.capacity - int(SMALL_SHARE * request.capacity):
            while total(queues, node, ONCE):
                entry = oldest(queues, node, ONCE)
                if queues.entries[entry].count < PROMOTING_HITS:
                    push(queues, entry, ONCE_GHOST)
                    while total(queues, node, ONCE_GHOST) > int(GHOST_SHARE * request.capacity):
                        forget(queues, oldest(queues, node, ONCE_GHOST))
                    return entry
                queues.entries[entry].count = 0
                push(queues, entry, AGAIN)
        entry = oldest(queues, node, AGAIN)
        while queues.entries[entry].count:
            queues.entries[entry].count -= 1
            push(queues, entry, AGAIN)
            entry = oldest(queues, node, AGAIN)
        return forget(queues, entry)

    def insert(self, request: Access) -> None:
        node = request.node
        small_is_full = total(self.queues, node, ONCE) >= int(SMALL_SHARE * request.capacity)
        to_main = self.was_a_ghost[node] or (small_is_full and not self.has_evicted[node])
        self.queues.entries[request.entry].count = 0
        push(self.queues, request.entry, AGAIN if to_main else ONCE)


@plain_or_compiled
def _fits_small_queue(request: Access) -> bool:
    return request.size < int(SMALL_SHARE * request.capacity)


class Gdsf(NamedTuple):
    """Cherkasova's Greedy-Dual-Size-Frequency: an item's priority is the last victim's, plus its count over its size.

    The queue is kept in order of priority, and of equals the least recent goes.
    """

    queues: Queues
    inflation: Array  # [node]: the last victim's priority

    def hit(self, request: Access) -> None:
        _count_and_rank(self.queues, request, self.inflation[request.node])

    def admit(self, request: Access) -> bool:
        """An item may replace none that has a higher priority than it would get."""
        if not request.writable:
            return False
        entries = self.queues.entries
        priority = self.inflation[request.node] + 1 / request.size
        room = request.room
        rival = oldest(self.queues, request.node, ONCE)
        while room < request.size:
            if entries[rival].priority > priority:
                return False
            room += entries[rival].size
            rival = entries[rival].newer
        return True

    def victim(self, request: Access) -> int:
        victim = oldest(self.queues, request.node, ONCE)
        self.inflation[request.node] = self.queues.entries[victim].priority
        return forget(self.queues, victim)

    def insert(self, request: Access) -> None:
        _count_and_rank(self.queues, request, self.inflation[request.node])


@plain_or_compiled
def _count_and_rank(queues: Queues, request: Access, inflation: float) -> None:
    entries = queues.entries
    record = entries[request.entry]
    unlist(queues, request.entry)
    record.count += 1
    record.priority = inflation + record.count / request.size
    end = head(request.node, ONCE)
    above = end
    while entries[above].older != end and entries[entries[above].older].priority > record.priority:
        above = entries[above].older
    push_before(queues, request.entry, ONCE, above)


class Algorithm(NamedTuple):
    """`make` takes empty queues, the number of nodes, and about how many items a cache holds."""

    summary: str
    make: Callable[[Queues, int, int], Any]


# Each is a value of the setting `caching`, and a policy.
ALGORITHMS = {
    "fifo": Algorithm("Evicts the oldest", lambda queues, *_: Fifo(queues)),
    "lru": Algorithm("Evicts the least recently requested", lambda queues, *_: Lru(queues)),
    "lfu": Algorithm("Evicts the least requested since it was cached", lambda queues, *_: Lfu(queues)),
    "arc": Algorithm("Adaptive replacement cache", lambda queues, nodes, _: Arc(queues, np.zeros(nodes))),
    "sieve": Algorithm(
        "A FIFO queue swept by a hand that spares visited items",
        lambda queues, nodes, _: Sieve(queues, np.full(nodes, NONE, np.uint32)),
    ),
    "s3fifo": Algorithm(
        "A small FIFO queue filters what enters a large one",
        lambda queues, nodes, _: S3Fifo(queues, np.zeros(nodes, bool), np.zeros(nodes, bool), np.zeros(nodes, int)),
    ),
    "gdsf": Algorithm(
        "Evicts the lowest count over size, with ageing", lambda queues, nodes, _: Gdsf(queues, np.zeros(nodes))
    ),
    "tinylfu": Algorithm(
        "LRU that admits only what is asked for more often than its victim",
        lambda queues, nodes, items: TinyLfu(queues, empty_sketch(nodes, items)),
    ),
}
