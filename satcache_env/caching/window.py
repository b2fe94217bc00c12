"""The window of candidates through which a policy changes its cache, in the scenarios with no write limit."""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.store import Caches, flip, holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, index
from satcache_env.kernels.prefetch import prefetch_rows


class Requests(NamedTuple):
    """One slot's requests, grouped by the agent that received them, and in time order within a group."""

    start: Array  # [agent + 1]: agent a's are start[a] to start[a + 1]
    items: Array  # [request]
    sizes: Array  # [request]


class Window(NamedTuple):
    """Each agent's candidates: cached items, then its latest misses, newest first, then padding."""

    items: Array  # [agent, C], -1 for padding
    sizes: Array  # [agent, C], 0 for padding
    cached: Array  # [agent]: how many of the candidates are cached
    shown: Array  # [agent]: how many are not padding
    room: Array  # [agent]: the capacity, less what cached items outside the window take


def no_requests(agents: int) -> Requests:
    return Requests(np.zeros(agents + 1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.int32))


def grouped(receivers: Array, items: Array, caches: Caches) -> tuple[Requests, Array]:
    """Requests sorted by the agent that received each, and the order that sorts them."""
    order = np.argsort(receivers, kind="stable")
    start = np.searchsorted(receivers[order], np.arange(len(caches.capacity) + 1))
    return Requests(start, items[order], caches.size[items[order]]), order


def keep_best(caches: Caches, window: Window, scores: Array) -> int:
    """Keep candidates in order of score, skipping those that do not fit. Returns the size newly written."""
    return keep_in_order(caches, window, ranked(window, scores))


def ranked(window: Window, scores: Array) -> Array:
    """Keys [agent, half, rank] for each half of an agent's candidates, best first. The low 32 bits are the place.

    Sorting two halves and merging them is quicker, as NumPy's sort slows down sharply beyond 256 keys.
    """
    keys = _sort_keys(scores, window.shown)
    keys.sort()  # NumPy's vectorised sort is several times as fast as a compiled one
    return keys


@compiled
def _mark(holders: Array, item: int, agent: int) -> None:
    holders[index(item), agent >> 6] |= np.uint64(1) << np.uint64(agent & 63)


def empty_window(agents: int, candidates: int) -> Window:
    counts = (np.zeros(agents, np.int64) for _ in range(3))
    return Window(np.full((agents, candidates), -1, np.int32), np.zeros((agents, candidates), np.int32), *counts)


@compiled
def open_window(caches: Caches, requests: Requests, most_cached: int, window: Window) -> None:
    """Show up to `most_cached` cached items, and fill the other places with what `requests` missed."""
    holders = caches.holders
    size = caches.size
    asked = requests.items
    for agent in range(len(caches.filled)):
        items = window.items[agent]
        sizes = window.sizes[agent]
        stored = caches.stored[agent]
        count = cached = min(caches.filled[agent], most_cached)
        for place in range(cached):
            items[place] = stored[place]
        for request in range(requests.start[agent + 1] - 1, requests.start[agent] - 1, -1):
            if count == len(items):
                break
            item = items[index(count)] = asked[index(request)]  # with no branch: it would be mispredicted
            count += not holds(holders, item, agent)
            _mark(holders, item, agent)  # for now, so that it is listed once
        for place in range(cached, count):
            flip(holders, items[place], agent)
        for place in range(count):
            sizes[place] = size[index(items[place])]
        items[count:] = -1
        sizes[count:] = 0
        room = caches.capacity[agent]
        for place in range(cached, caches.filled[agent]):
            room -= size[stored[place]]
        window.cached[agent] = cached
        window.shown[agent] = count
        window.room[agent] = room


@compiled
def _sort_keys(scores: Array, shown: Array) -> Array:
    """Integers that rise as the score falls, then with the place: cached items come first, and so win ties."""
    bits = (scores + np.float32(0)).view(np.int32)  # adding 0 turns -0.0 into 0.0
    keys = np.full((len(scores), 2, (shown.max() + 1) // 2 + 1), np.iinfo(np.int64).max)  # each half ends in padding
    for agent in range(len(scores)):
        half = (shown[agent] + 1) // 2
        for side in range(2):
            first = side * half
            own = bits[agent, first : min(first + half, shown[agent])]
            for i in range(len(own)):
                rising = own[i] ^ ((own[i] >> 31) & 0x7FFFFFFF)
                keys[agent, side, i] = (~np.int64(rising) << 32) | (first + i)
    return keys


@compiled
def keep_in_order(caches: Caches, window: Window, keys: Array) -> int:
    written = 0
    holders = caches.holders
    for agent in range(len(keys)):
        items = window.items[agent]
        sizes = window.sizes[agent]
        stored = caches.stored[agent]
        cached = window.cached[agent]
        valid = window.shown[agent]
        room = window.room[agent]
        count = caches.filled[agent] - cached
        for place in range(count):  # items that were not shown move to the front, to be shown next
            stored[place] = stored[cached + place]
        prefetch_rows(holders, items[:valid])
        left = right = index(0)
        for _ in range(valid):
            first = keys[agent, 0, left]
            second = keys[agent, 1, right]
            left = left + index(first < second)
            right = right + index(first >= second)
            place = min(first, second) & 0xFFFFFFFF
            keep = sizes[place] <= room
            if keep:
                stored[index(count)] = items[place]
                count += 1
                room -= sizes[place]
            if keep != (place < cached):
                flip(holders, items[place], agent)
                written += sizes[place] * keep
        caches.filled[agent] = count
        caches.room[agent] = room
    return written


@compiled
def by_candidate(values: Array, requests: Requests, window: Window, scratch: Array, sums: Array) -> None:
    """Sum a value of each request onto its agent's candidate for that item, in `sums` [agent, C]."""
    asked = requests.items
    sums.reshape(-1)[:] = 0
    for agent in range(len(sums)):
        items = window.items[agent, : window.shown[agent]]
        prefetch_rows(scratch, items)
        for place in range(len(items)):
            scratch[index(items[place])] = place + 1
        for request in range(index(requests.start[agent]), index(requests.start[agent + 1])):
            place = scratch[index(asked[request])] - 1
            sums[agent, max(place, 0)] += values[request] * (place >= 0)
        for item in items:
            scratch[index(item)] = 0
