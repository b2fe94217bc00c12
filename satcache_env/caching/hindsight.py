"""The most delay that caches of a given size could save on a trace, if they knew every request beforehand.

Time passes in ticks. A cache can hold an item in a tick only if it held it, or saw a request for it, in the tick
before. For caches that change between slots a tick is a slot, and for those that change with every request it is a
request. Neither kind can do all that the other can, so the bound is the larger of the two savings.

One cache with equal sizes and a request a tick is solved exactly, by Belady's rule. Otherwise two constraints are
relaxed, each with a price. Space is rented by the tick, as in PFOO-L (Berger, Beckmann and Harchol-Balter, "Practical
Bounds on Optimal Caching with Variable Object Sizes"), but at a price for each cache and stretch of time. And any
number of caches may serve one request, but each pays that request's toll. Every pair of an item and a cache then finds
its best times to hold by dynamic programming. For any prices and tolls, those profits plus all tolls plus the rent of
all space are at least the saving of any real schedule (weak duality). Subgradient steps lower that sum.
"""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

NOTE = "The bound knows the whole trace beforehand, and respects each cache's size. No policy beats it on this trace."
STRETCHES = 64  # of time, each with its own prices
MOST_STEPS = 120  # subgradient steps
FEWEST_STEPS = 25
WORK = 4e8  # there are fewer steps where steps × requests × caches would pass this


class CacheNetwork(NamedTuple):
    """An asker is the node at which a request arrives."""

    capacity: int  # of each cache
    sizes: Array  # [item]
    saving_ms: Array  # [size, distance], never negative
    distance: Array  # [asker, cache]
    sees: Array  # [asker, cache]: whether the cache sees that asker's requests, and so may store their items


class Timeline(NamedTuple):
    """Requests sorted by item, then by time. All but `start` and `size` are [request]."""

    start: Array  # [item + 1]
    size: Array  # [item]
    asker: Array
    tick: Array
    counted: Array  # false in the warm-up


def most_saving(network: CacheNetwork, slots: Sequence[tuple[Array, Array]], warmup_slots: int) -> float:
    """An upper bound on the ms saved after the warm-up. Each slot is its requests' askers and items, in time order."""
    askers, items = (np.concatenate(part) for part in zip(*slots, strict=True))
    slot = np.arange(len(slots)).repeat([len(own) for own, _ in slots])
    order = np.argsort(items, kind="stable")
    repeated = np.bincount(items)[items[order]] > 1  # no other request can hit
    order = order[repeated & (network.sizes[items[order]] <= network.capacity)]
    if not len(order):
        return 0.0
    distinct, start = np.unique(items[order], return_index=True)
    by_request = Timeline(
        np.append(start, len(order)), network.sizes[distinct], askers[order], order, slot[order] >= warmup_slots
    )
    saving = _belady if len(network.distance) == 1 and np.ptp(by_request.size) == 0 else _priced
    if len(slots) == len(items) and np.array_equal(slot, np.arange(len(slot))):  # the two kinds of tick are the same
        return saving(network, by_request)
    return max(saving(network, by_request), _priced(network, by_request._replace(tick=slot[order])))


def _belady(network: CacheNetwork, line: Timeline) -> float:
    size = line.size[0]
    follows = np.ones(len(line.tick), bool)
    follows[line.start[:-1]] = False
    reuses = np.flatnonzero(follows & line.counted)
    reuses = reuses[np.argsort(line.tick[reuses - 1])]
    ends = np.zeros(line.tick.max() + 1, np.bool_)
    hits = _most_intervals(line.tick[reuses - 1], line.tick[reuses], network.capacity // size, ends)
    return float(hits * network.saving_ms[size, network.distance[0, 0]])


@compiled
def _most_intervals(first: Array, last: Array, room: int, ends: Array) -> int:
    """The most intervals (first, last] of which at most `room` overlap: when full, give up the one that ends last.

    They are in order of `first`. No two end together, so `ends` [tick], all false at first, can mark those kept.
    """
    furthest, held, now = [0], 0, 0  # a heap of minus the ends
    for i in range(len(first)):
        held += 1 - ends[now : first[i] + 1].sum()
        now = first[i] + 1
        ends[last[i]] = True
        heapq.heappush(furthest, -last[i])
        if held > room:
            ends[-heapq.heappop(furthest)] = False
            held -= 1
    return ends.sum()


def _priced(network: CacheNetwork, line: Timeline) -> float:
    caches = network.distance.shape[1]
    ticks = line.tick.max() + 1
    length = -(-ticks // STRETCHES)
    spans = np.diff(np.minimum(np.arange(ticks // length + 2) * length, ticks))  # the ticks in each stretch
    supply = network.capacity * np.maximum(spans, 1e-9)
    reachable = _never_evicting(network, line)
    best = float(reachable.sum())
    tolls = 0.3 * reachable
    prices = np.full((caches, len(spans)), 0.3 * best / (caches * supply.sum()))
    for step in np.geomspace(1, 0.01, int(np.clip(WORK / (len(tolls) * caches), FEWEST_STEPS, MOST_STEPS))):
        profit, used, servers = _best_holding(network, line, tolls, prices, length)
        best = min(best, profit + tolls.sum() + (prices @ supply).sum())
        prices *= np.exp(0.7 * step * np.clip(used / supply - 1, -1, 1))
        tolls = np.clip(tolls + 0.25 * step * reachable * np.minimum(servers - 1, 2), 0, reachable)
    return best


@compiled
def _never_evicting(network: CacheNetwork, line: Timeline) -> Array:
    """The ms that each request would save if every cache kept all that it saw."""
    saved = np.zeros(len(line.tick))
    for item, size in enumerate(line.size):
        for cache in range(network.distance.shape[1]):
            since = np.inf
            for r in range(line.start[item], line.start[item + 1]):
                if line.counted[r] and line.tick[r] > since:
                    saved[r] = max(saved[r], network.saving_ms[size, network.distance[line.asker[r], cache]])
                if network.sees[line.asker[r], cache]:
                    since = min(since, line.tick[r])
    return saved


@compiled
def _best_holding(
    network: CacheNetwork, line: Timeline, tolls: Array, prices: Array, length: int
) -> tuple[float, Array, Array]:
    """The total profit, the size × ticks used [cache, stretch], and how many caches serve each request."""
    start, sizes, asker, tick, counted = line
    stretch, into = (tick + 1) // length, (tick + 1) % length  # where each request's tick ends
    profit = 0.0
    used = np.zeros(prices.shape)
    servers = np.zeros(len(tick), np.int8)
    gains = np.empty(len(tick))
    pays = np.zeros(len(tick), np.bool_)
    free = np.zeros(len(tick), np.bool_)
    for cache, price in enumerate(prices):
        before = (np.cumsum(price) - price) * length
        whole = np.zeros(len(price))
        for item, size in enumerate(sizes):
            # The best profit so far, and the best of those that leave the item available for the next tick.
            best = 0.0
            available = -np.inf
            gain = 0.0
            seen = False
            paid = 0.0
            for r in range(start[item], start[item + 1]):
                gains[r] = counted[r] * network.saving_ms[size, network.distance[asker[r], cache]] - tolls[r]
                gain = gain + max(gains[r], 0.0)
                seen = seen | network.sees[asker[r], cache]
                if r + 1 == start[item + 1] or tick[r + 1] != tick[r]:  # the item's last request in this tick
                    rent = size * (before[stretch[r]] + price[stretch[r]] * into[r])
                    holding = available + gain - (rent - paid)
                    pays[r] = holding > best
                    free[r] = seen
                    best = max(best, holding)
                    available = best if seen else holding
                    gain = 0.0
                    seen = False
                    paid = rent
            profit = profit + best
            held = False
            for r in range(start[item + 1] - 1, start[item] - 1, -1):  # back along the best choices
                if r + 1 == start[item + 1] or tick[r + 1] != tick[r]:
                    now = pays[r] or (held and not free[r])
                    change = size * (int(now) - int(held))
                    held = now
                    used[cache, stretch[r]] += change * into[r]
                    whole[stretch[r]] += change
                servers[r] += held and gains[r] > 0
        used[cache] += (whole.sum() - np.cumsum(whole)) * length
    return profit, used, servers
