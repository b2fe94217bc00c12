"""The rows of an observation, and what an action's scores do to the cache.

The rows are, in order: the three nearest gateways; cached items, which take turns; items that the satellite has just
served from elsewhere; and items that it may prefetch. Each kind has a fixed number of rows, and the rest are padding.
"""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.caching.store import Caches, evict, holds, may_write, pay, place_of, write
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn.broadcasts import TopItems
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.network import ROUTES

TRIES = 2  # for each row of prefetch offers, as an item that is drawn may be cached already


class Rows(NamedTuple):
    """The first row of each kind of item, and the number of rows in all."""

    cached: int
    missed: int
    prefetch: int
    end: int


def rows_of(config: Config) -> Rows:
    return Rows(*np.cumsum([ROUTES, config.cached_rows, config.missed_rows, config.prefetch_rows]).tolist())


@compiled_leaf
def show_cached(caches: Caches, rows: Rows, turn: Array, items: Array) -> None:
    """`turn` [satellite] is the place in the cache from which to go on."""
    for here, filled in enumerate(caches.filled):
        for row in range(rows.cached, min(rows.missed, rows.cached + filled)):
            turn[here] = turn[here] + 1 if turn[here] + 1 < filled else 0
            items[here, row] = caches.stored[here, turn[here]]


@compiled
def show_missed(holders: Array, rows: Rows, satellites: Array, asked: Array, items: Array) -> None:
    """Of the requests that were served, newest first."""
    free = np.full(len(items), rows.missed)
    for request in range(len(asked) - 1, -1, -1):
        here = satellites[request]
        item = asked[request]
        if here >= 0 and free[here] < rows.prefetch and _is_new(holders, items, here, item, rows.missed, free[here]):
            items[here, free[here]] = item
            free[here] += 1


def draw_prefetch_rows(rng: np.random.Generator, satellites: int, rows: int) -> Array:
    """[2, satellite, try]: uniform numbers, for a region and for a place in its list of top items."""
    return rng.random((2, satellites, TRIES * rows), np.float32)


def places_in_list(uniform: Array, length: int) -> Array:
    """Each as a share of the list's length, with a chance that is proportional to 1 / (place + 8)."""
    return (np.exp(uniform * math.log1p(length / 8)) - 1) * (7.999 / length)


@compiled_leaf
def show_prefetch(
    holders: Array, rows: Rows, ahead: Array, top: TopItems, region_draws: Array, places: Array, items: Array
) -> None:
    """Draw a region by the requests expected from it, `ahead` [satellite, region], and then one of its top items."""
    regions = len(top.listed)
    for here in range(len(items)):
        row = rows.prefetch
        total = 0.0
        for region in range(regions):
            total += ahead[here, region]
        for attempt in range(places.shape[1] if total > 0 else 0):
            region = 0
            left = region_draws[here, attempt] * total
            for passed in range(regions - 1):
                left -= ahead[here, passed]
                region += left >= 0  # with no branch: it would be mispredicted
            item = top.items[region, int(places[here, attempt] * top.listed[region])]
            if top.listed[region] and _is_new(holders, items, here, item, rows.missed, row):
                items[here, row] = item
                row += 1
                if row == rows.end:
                    break


@compiled_leaf
def _is_new(holders: Array, items: Array, here: int, item: int, first: int, last: int) -> bool:
    """Neither cached, nor in these rows already."""
    new = not holds(holders, item, here)
    for row in range(first, last):
        new &= items[here, row] != item
    return new


@compiled
def apply_scores(caches: Caches, rows: Rows, items: Array, scores: Array) -> Array:
    """Store offered items, best first, in place of shown ones that score lower. Returns which were stored.

    An item that scores 0 is never stored. Ties keep what is cached.
    """
    taken = np.zeros(items.shape, np.bool_)
    done = np.empty(rows.end, np.bool_)
    victims = np.empty(rows.end, np.int64)
    for here in range(len(items)):
        for row in range(rows.end):
            item = items[here, row]
            done[row] = item < 0 or (row >= rows.missed and not may_write(caches, here, caches.size[item]))
        while True:
            best = _extreme(scores, done, here, rows.missed, rows.end, 1)
            if best < 0 or scores[here, best] <= 0:
                break
            done[best] = True
            size = caches.size[items[here, best]]
            if not may_write(caches, here, size):
                continue
            room = caches.room[here]
            count = 0
            while room < size:
                worst = _extreme(scores, done, here, rows.cached, rows.missed, -1)
                if worst < 0 or scores[here, worst] >= scores[here, best]:
                    break
                done[worst] = True
                victims[count] = worst
                count += 1
                room += caches.size[items[here, worst]]
            if room < size:
                for victim in victims[:count]:
                    done[victim] = False
                continue
            pay(caches, here, size)
            for victim in victims[:count]:
                evict(caches, here, place_of(caches, here, items[here, victim]))
            write(caches, here, items[here, best], size)
            taken[here, best] = True
    return taken


@compiled_leaf
def _extreme(scores: Array, done: Array, here: int, first: int, last: int, sign: int) -> int:
    """The row with the highest score, or with `sign` -1 the lowest, of those not done; or -1."""
    found = -1
    for row in range(first, last):
        if not done[row] and (found < 0 or sign * scores[here, row] > sign * scores[here, found]):
            found = row
    return found


@compiled_leaf
def by_row(values: Array, satellites: Array, asked: Array, items: Array, sums: Array) -> None:
    """Add a value of each request to its satellite's row for that item, if there is one."""
    for request, here in enumerate(satellites):
        for row in range(items.shape[1] if here >= 0 else 0):
            if items[here, row] == asked[request]:
                sums[here, row] += values[request]
