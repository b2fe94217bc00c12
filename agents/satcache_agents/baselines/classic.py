"""FIFO, LRU, LFU, ARC and SIEVE.

Each agent replays its own requests, one by one, through the textbook algorithm, and then asks for the cache that
this would have left. With one request a slot, that is exactly the textbook cache.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from satcache_agents.baselines.queues import NOWHERE, Queues, empty_queues, oldest, push, remove
from satcache_agents.policy import Policy, View
from satcache_env.core.arrays import Array, compiled

ONCE, AGAIN, ONCE_GHOST, AGAIN_GHOST = range(4)  # FIFO, LRU and SIEVE use the first alone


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
def _admissible(size: Array, capacity: int, items: Array, sizes: Array) -> Array:
    """Note the items' sizes, and leave out those larger than the whole cache."""
    for i in range(len(items)):
        size[items[i]] = sizes[i]
    return items[sizes <= capacity]


@compiled
def _mark_cached(queue: Array, candidates: Array, scores: Array) -> None:
    for place, item in enumerate(candidates):
        scores[place] = item >= 0 and (queue[item] == ONCE or queue[item] == AGAIN)


class Classic(Policy):
    replay: ClassVar[Callable[[Queues, int, Array], None]]

    def reset(self, seed: int) -> None:
        self.queues = [empty_queues(self.contract.items) for _ in self.contract.agents]
        self.capacity: list[int] = []

    def act(self, view: View) -> Array:
        self.capacity = self.capacity or view.infos["room"].tolist()  # caches start empty
        (start, items, sizes), candidates = view.requests, view.infos["item_ids"]
        scores = np.empty(candidates.shape, np.float32)
        for agent, (queues, capacity) in enumerate(zip(self.queues, self.capacity, strict=True)):
            own = slice(start[agent], start[agent + 1])
            type(self).replay(queues, capacity, _admissible(queues.size, capacity, items[own], sizes[own]))
            _mark_cached(queues.queue, candidates[agent], scores[agent])
        return scores


class Fifo(Classic):
    replay = fifo


class Lru(Classic):
    replay = lru


class Lfu(Classic):
    replay = lfu


class Sieve(Classic):
    replay = sieve


class Arc(Classic):
    replay = arc
