"""A delay that no policy can beat.

Synthetic demand: put a price on each satellite's space, and let every unit choose its own best set of holders under
the true request rates. For any prices, the units' profits plus the worth of all the space are at least the saving of
any placement that fits (weak duality). The prices are improved by subgradient steps, from one slot to the next.

A trace has no true rates. Its bound is that of caches that never evict: a satellite can only store what it was asked
for, so no policy has a unit nearer.
"""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array, compiled
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.service import DELAY_MS, serve
from satcache_env.scenarios.soc_video.world import RingWorld

FIRST_STEPS, LATER_STEPS = 150, 3  # subgradient steps in the first measured slot, and in each after it


class Market(NamedTuple):
    rates: Array  # [unit, satellite]: expected requests in the slot
    sizes: Array  # [unit]
    saving_ms: Array  # [size, hops], never negative
    capacity: int


def note(config: Config) -> str:
    if config.trace:
        return "The bound is the delay with caches that never evict. It holds for this trace, and is loose."
    return "The bound knows the true popularity and prices each cache's space. No policy beats it in expectation."


def bound(world: RingWorld, seed: int) -> dict[str, float]:
    world.reset(seed)
    holders, ring = world.caches.holders, world.config.satellites
    delay_ms, requests, prices = 0.0, 0, None
    for cycle in range(world.plan.slots):
        slot = world.next_slot(cycle)
        if cycle >= world.plan.warmup_slots:
            requests += slot.videos
            delay_ms += serve(slot, holders, world.links)[1][:, DELAY_MS].sum()
            if not world.plan.trace:  # `holders` stays empty, so that was the delay with no caches
                saving_ms, prices = most_saving(_market(world, cycle), prices)
                delay_ms -= saving_ms
        if world.plan.trace:
            bits = np.repeat(np.uint64(1) << np.arange(ring, dtype=np.uint64), np.diff(slot.requests.start))
            fits = slot.requests.sizes <= world.config.capacity_segments
            np.bitwise_or.at(holders[:, 0], slot.requests.items[fits], bits[fits])
    return {"requests": requests, "delay_ms": float(delay_ms / requests)}


def _market(world: RingWorld, cycle: int) -> Market:
    rates, stride, capacity = world.true_rates(cycle).T, world.config.stride, world.config.capacity_segments
    sizes = world.caches.size[: len(rates) * stride]
    units = np.flatnonzero((sizes > 0) & (sizes <= capacity))
    return Market(rates[units // stride], sizes[units], np.maximum(world.links.saving_ms, 0), capacity)


def most_saving(market: Market, prices: Array | None = None) -> tuple[float, Array | None]:
    """An upper bound on the expected ms saved by any placement, and prices from which to start the next slot."""
    ring = market.rates.shape[1]
    worth = market.rates.sum(axis=1) * market.saving_ms[market.sizes, 0]  # if every satellite held the unit
    if market.sizes[worth > 0].sum() <= market.capacity:
        return float(worth.sum()), prices
    steps = np.full(LATER_STEPS, 0.03)
    if prices is None:
        density = worth / market.sizes
        order = np.argsort(-density)[: np.count_nonzero(density)]
        marginal = order[min(np.searchsorted(np.cumsum(market.sizes[order]), ring * market.capacity), len(order) - 1)]
        prices, steps = np.full(ring, density[marginal]), np.geomspace(1, 0.02, FIRST_STEPS)
    best = float(worth.sum())
    for step in steps:
        profit, used = best_responses(market, worth, prices)
        best = min(best, profit + prices.sum() * market.capacity)
        excess = np.clip(used / market.capacity - 1, -1, 1)
        # Where links are fast, satellites are close substitutes, and a small gap in price moves every unit.
        spread = 1 - market.saving_ms[-1, ring // 2] / market.saving_ms[-1, 0]
        prices = prices * np.exp(step * (2 * excess.mean() + max(spread, 0.01) * (excess - excess.mean())))
    return best, prices


@compiled
def best_responses(market: Market, worth: Array, prices: Array) -> tuple[float, Array]:
    """The total profit when each unit takes its best set of holders, and the space that this uses, [satellite]."""
    ring, cheapest = len(prices), prices.min()
    profit, used = 0.0, np.zeros(ring)
    between, best, previous = np.empty((ring, ring + 1)), np.empty(ring), np.empty(ring, np.int64)
    for unit in range(len(worth)):
        size = market.sizes[unit]
        if worth[unit] <= size * cheapest:
            continue  # no set of holders can pay its rent
        _savings_between(market.rates[unit], market.saving_ms[size], between)
        for holder in range(ring):
            for gap in range(1, ring + 1):
                between[holder, gap] -= size * prices[holder]
        value, holders = _best_holders(between, best, previous)
        profit += value
        for holder in range(ring):
            used[holder] += size * ((holders >> holder) & 1)
    return profit, used


@compiled
def _savings_between(rates: Array, saving_ms: Array, out: Array) -> None:
    """out[h, g]: the saving at satellites h to h + g − 1, when h and h + g hold the unit and none between does."""
    ring = len(rates)
    for holder in range(ring):
        for gap in range(1, ring + 1):
            total = 0.0
            for k in range(gap):
                total += rates[holder + k if holder + k < ring else holder + k - ring] * saving_ms[min(k, gap - k)]
            out[holder, gap] = total


@compiled
def _best_holders(between: Array, best: Array, previous: Array) -> tuple[float, int]:
    """The best of all 2^N sets and its bit mask, as the longest path round the ring from each possible first holder."""
    ring, value, holders = len(best), 0.0, 0
    for first in range(ring):
        for last in range(first, ring):
            best[last] = 0.0 if last == first else -np.inf
            for before in range(first, last):
                if best[before] + between[before, last - before] > best[last]:
                    best[last], previous[last] = best[before] + between[before, last - before], before
            if best[last] + between[last, ring + first - last] > value:
                value, holders, at = best[last] + between[last, ring + first - last], 1 << first, last
                while at != first:
                    holders, at = holders | 1 << at, previous[at]
    return value, holders
