"""FIFO, LRU, LFU, SIEVE, ARC, S3-FIFO and GDSF. Each takes one cache's queues through a run of requests.

The items' sizes must be in `queues.size` already, and none may be larger than the cache.
"""

from satcache_env.caching.queues import NOWHERE, Queues, oldest, push, push_before, remove
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

ONCE, AGAIN, ONCE_GHOST, AGAIN_GHOST = range(4)  # the first two hold the cached items; ghosts are ids alone
SMALL_SHARE, GHOST_SHARE, PROMOTING_HITS, MOST_HITS = 0.1, 0.9, 2, 3  # of S3-FIFO
ALGORITHMS = ("fifo", "lru", "lfu", "arc", "sieve", "s3fifo", "gdsf")


@compiled
def fifo(queues: Queues, capacity: int, items: Array) -> None:
    for item in items:
        if queues.queue[item] == NOWHERE:
            push(queues, item, ONCE)
            while queues.total[ONCE] > capacity:
                remove(queues, oldest(queues, ONCE))


@compiled
def lru(queues: Queues, capacity: int, items: Array) -> None:
    for item in items:
        push(queues, item, ONCE)
        while queues.total[ONCE] > capacity:
            remove(queues, oldest(queues, ONCE))


@compiled
def lfu(queues: Queues, capacity: int, items: Array) -> None:
    """Counts start afresh when an item enters. Of equals, the least recently requested goes."""
    count = queues.mark
    for item in items:
        if queues.queue[item] != NOWHERE:
            count[item] += 1
            push(queues, item, AGAIN)
            continue
        while queues.total[ONCE] + queues.total[AGAIN] + queues.size[item] > capacity:
            victim = other = oldest(queues, ONCE if queues.total[ONCE] else AGAIN)
            while count[victim] > 2 and other < len(count):  # none in AGAIN has less than 2
                if count[other] < count[victim]:
                    victim = other
                other = queues.newer[other]
            remove(queues, victim)
        count[item] = 1
        push(queues, item, ONCE)


@compiled
def sieve(queues: Queues, capacity: int, items: Array) -> None:
    """Zhang et al., "SIEVE is Simpler than LRU". The memo is the hand's item plus 1, or 0 to start at the oldest."""
    visited, sentinel = queues.mark, len(queues.mark)
    for item in items:
        if queues.queue[item] != NOWHERE:
            visited[item] = 1
            continue
        while queues.total[ONCE] + queues.size[item] > capacity:
            hand = int(queues.memo[0]) - 1 if queues.memo[0] else sentinel
            while hand == sentinel or visited[hand]:
                if hand != sentinel:
                    visited[hand] = 0
                hand = queues.newer[hand]
            queues.memo[0] = queues.newer[hand] + 1
            remove(queues, hand)
        push(queues, item, ONCE)


@compiled
def arc(queues: Queues, capacity: int, items: Array) -> None:
    """Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache", with sizes in place of counts."""
    total, target = queues.total, queues.memo  # the target size of ONCE
    for item in items:
        found, size = queues.queue[item], queues.size[item]
        if found == ONCE_GHOST:
            target[0] = min(target[0] + size * max(total[AGAIN_GHOST] / total[ONCE_GHOST], 1), capacity)
        elif found == AGAIN_GHOST:
            target[0] = max(target[0] - size * max(total[ONCE_GHOST] / total[AGAIN_GHOST], 1), 0)
        elif found == NOWHERE:
            while total[ONCE] + total[ONCE_GHOST] + size > capacity:
                remove(queues, oldest(queues, ONCE_GHOST if total[ONCE_GHOST] else ONCE))
            while total.sum() + size > 2 * capacity and total[AGAIN_GHOST]:
                remove(queues, oldest(queues, AGAIN_GHOST))
        while found not in (ONCE, AGAIN) and total[ONCE] + total[AGAIN] + size > capacity:
            over = total[ONCE] > target[0] or (total[ONCE] == target[0] and found == AGAIN_GHOST)
            source = ONCE if (total[ONCE] and over) or not total[AGAIN] else AGAIN
            push(queues, oldest(queues, source), source + ONCE_GHOST)
        push(queues, item, ONCE if found == NOWHERE else AGAIN)


@compiled
def s3fifo(queues: Queues, capacity: int, items: Array) -> None:
    """Yang et al., "FIFO queues are all you need for cache eviction". ONCE is the small queue, and AGAIN the main one.

    Until the first eviction, which the memo notes, items that overflow the small queue go straight to the main one.
    """
    hits, total, small = queues.mark, queues.total, int(SMALL_SHARE * capacity)
    for item in items:
        found = queues.queue[item]
        if found in (ONCE, AGAIN):
            hits[item] = min(hits[item] + 1, MOST_HITS)
            continue
        if found == ONCE_GHOST:
            remove(queues, item)
        while total[ONCE] + total[AGAIN] + queues.size[item] > capacity:
            queues.memo[0] = 1
            if total[AGAIN] > capacity - small or not total[ONCE]:
                _evict_from_main(queues)
            else:
                _evict_from_small(queues, int(GHOST_SHARE * capacity))
        hits[item] = 0
        push(queues, item, AGAIN if found == ONCE_GHOST or (total[ONCE] >= small and not queues.memo[0]) else ONCE)


@compiled
def _evict_from_main(queues: Queues) -> None:
    while queues.mark[oldest(queues, AGAIN)]:
        queues.mark[oldest(queues, AGAIN)] -= 1
        push(queues, oldest(queues, AGAIN), AGAIN)
    remove(queues, oldest(queues, AGAIN))


@compiled
def _evict_from_small(queues: Queues, ghost_size: int) -> None:
    while queues.total[ONCE]:
        item = oldest(queues, ONCE)
        if queues.mark[item] < PROMOTING_HITS:
            push(queues, item, ONCE_GHOST)
            break
        queues.mark[item] = 0
        push(queues, item, AGAIN)
    while queues.total[ONCE_GHOST] > ghost_size:
        remove(queues, oldest(queues, ONCE_GHOST))


@compiled
def gdsf(queues: Queues, capacity: int, items: Array) -> None:
    """Cherkasova's Greedy-Dual-Size-Frequency: an item's priority is the last victim's, plus its count over its size.

    The memo is that victim's priority. The queue is kept in order of priority, and of equals the least recent goes.
    """
    count, priority, sentinel = queues.mark, queues.priority, len(queues.mark)
    for item in items:
        if queues.queue[item] == NOWHERE:
            count[item] = 0
            while queues.total[ONCE] + queues.size[item] > capacity:
                queues.memo[0] = priority[oldest(queues, ONCE)]
                remove(queues, oldest(queues, ONCE))
        else:
            remove(queues, item)
        count[item] += 1
        priority[item], above = queues.memo[0] + count[item] / queues.size[item], sentinel
        while queues.older[above] != sentinel and priority[queues.older[above]] > priority[item]:
            above = queues.older[above]
        push_before(queues, item, ONCE, above)


@compiled
def run(algorithm: int, queues: Queues, capacity: int, items: Array) -> None:
    """The algorithm with this place in `ALGORITHMS`."""
    if algorithm == 0:
        fifo(queues, capacity, items)
    elif algorithm == 1:
        lru(queues, capacity, items)
    elif algorithm == 2:
        lfu(queues, capacity, items)
    elif algorithm == 3:
        arc(queues, capacity, items)
    elif algorithm == 4:
        sieve(queues, capacity, items)
    elif algorithm == 5:
        s3fifo(queues, capacity, items)
    else:
        gdsf(queues, capacity, items)
