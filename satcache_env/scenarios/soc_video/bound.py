"""A delay that no policy can beat.

Synthetic demand: put a price on each satellite's space, and let every unit choose its own best set of holders under
the true request rates. For any prices, the units' profits plus the worth of all the space are at least the saving of
any placement that fits (weak duality). The prices are improved by subgradient steps, from one slot to the next.

A trace has no true rates. Its bound knows every request beforehand: see `satcache_env.caching.hindsight`.
"""

from typing import NamedTuple

import numpy as np

from satcache_env.caching import hindsight
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.service import DELAY_MS, Slot, serve
from satcache_env.scenarios.soc_video.step import receive
from satcache_env.scenarios.soc_video.world import RingWorld

FIRST_STEPS = 150  # subgradient steps in the first measured slot
LATER_STEPS = 3  # and in each after it


class Market(NamedTuple):
    rates: Array  # [unit, satellite]: expected requests in the slot
    sizes: Array  # [unit]
    saving_ms: Array  # [size, hops], never negative
    capacity: int


def note(config: Config) -> str:
    if config.replays:
        return hindsight.NOTE
    return "The bound knows the true popularity and prices each cache's space. No policy beats it in expectation."


def bound(world: RingWorld, seed: int) -> dict[str, float]:
    world.reset(seed)
    if world.plan.trace:
        return _in_hindsight(world)
    delay_ms = 0.0
    requests = 0
    prices = None
    for cycle in range(world.plan.slots):
        slot = world.next_slot(cycle)
        if cycle >= world.plan.warmup_slots:
            saving_ms, prices = most_saving(_market(world, cycle), prices)
            requests += slot.videos
            delay_ms += _without_caches_ms(world, slot)
            delay_ms -= saving_ms
    return {"requests": requests, "delay_ms": float(delay_ms / requests)}


def _without_caches_ms(world: RingWorld, slot: Slot) -> float:
    return serve(slot, world.caches.holders, world.links)[1][:, DELAY_MS].sum()  # no step has filled the caches


def _in_hindsight(world: RingWorld) -> dict[str, float]:
    config = world.config
    asked = []
    delay_ms = 0.0
    requests = 0
    for cycle in range(world.plan.slots):
        users, videos = world.audience.next_slot(cycle)
        slot, satellites = receive(world.ring, cycle, users, videos)
        asked.append(world.units_asked(satellites, videos))
        if cycle >= world.plan.warmup_slots:
            delay_ms = delay_ms + _without_caches_ms(world, slot)
            requests = requests + len(videos)
    hops = world.hops()
    sizes = world.caches.size
    network = hindsight.CacheNetwork(
        config.capacity_segments, sizes, np.maximum(world.links.saving_ms, 0), hops, hops == 0
    )
    saved_ms = hindsight.most_saving(network, asked, world.plan.warmup_slots)
    metrics = {"requests": requests, "delay_ms": float((delay_ms - saved_ms) / requests)}
    if config.satellites == config.stride == 1 and sizes.min() == sizes.max():  # every hit saves the same
        metrics["hit_ratio"] = float(saved_ms / network.saving_ms[sizes[0], 0] / requests)
    return metrics


def _market(world: RingWorld, cycle: int) -> Market:
    rates = world.true_rates(cycle)
    stride = world.config.stride
    capacity = world.config.capacity_segments
    sizes = world.caches.size[: len(rates) * stride]
    rates = rates if stride == 1 else np.repeat(rates, stride, axis=0)
    rates[(sizes == 0) | (sizes > capacity)] = 0
    return Market(rates, sizes, np.maximum(world.links.saving_ms, 0), capacity)


def most_saving(market: Market, prices: Array | None = None) -> tuple[float, Array | None]:
    """An upper bound on the expected ms saved by any placement, and prices from which to start the next slot."""
    ring = market.rates.shape[1]
    worth = market.rates @ np.ones(ring) * market.saving_ms[market.sizes, 0]  # if every satellite held the unit
    if market.sizes @ (worth > 0).astype(float) <= market.capacity:
        return float(worth.sum()), prices
    steps = np.full(LATER_STEPS, 0.03)
    if prices is None:
        density = worth / np.maximum(market.sizes, 1)
        order = np.argsort(-density)[: np.count_nonzero(density)]
        marginal = order[min(np.searchsorted(np.cumsum(market.sizes[order]), ring * market.capacity), len(order) - 1)]
        prices = np.full(ring, density[marginal])
        steps = np.geomspace(1, 0.02, FIRST_STEPS)
    best = float(worth.sum())
    for step in steps:
        profit, used = best_responses(market, worth, prices)
        best = min(best, profit + prices.sum() * market.capacity)
        excess = used / market.capacity - 1
        level = np.clip(2 * excess.mean(), -1, 1)
        tilt = np.clip(excess - excess.mean(), -1, 1)
        # Where links are fast, satellites are close substitutes, and a small tilt in price moves every unit.
        distance_cost = 1 - market.saving_ms[-1, ring // 2] / market.saving_ms[-1, 0]
        prices = prices * np.exp(step * (level + distance_cost**2 * tilt))
    return best, prices


@compiled
def best_responses(market: Market, worth: Array, prices: Array) -> tuple[float, Array]:
    """The total profit when each unit takes its best set of holders, and the space that this uses, [satellite]."""
    rates, sizes, saving_ms, _ = market
    ring = len(prices)
    cheapest = prices.min()
    profit = 0.0
    used = np.zeros(ring)
    reach = np.count_nonzero(saving_ms.sum(axis=0)[1 : ring // 2 + 1])  # no holder saves anything from further away
    ahead = np.empty((reach + 1, ring))
    behind = np.empty((reach + 1, ring))
    sites = np.empty(ring, np.int64)
    between = np.empty((ring, ring))
    paths = np.empty((ring, ring))
    for unit in range(len(worth)):
        size = sizes[unit]
        if worth[unit] <= size * cheapest:
            continue  # no set of holders can pay its rent
        _reach(rates[unit], saving_ms[size], ahead, behind)
        count = 0
        value = 0.0
        holders = 0
        for holder in range(ring):
            alone = _served(ahead, behind, holder, holder, ring) - size * prices[holder]
            if alone > 0:  # beside other holders it could only net less
                sites[count] = holder
                count = count + 1
            if alone > value:
                value = alone
                holders = 1 << holder
        if count > 1 and value < worth[unit] - 2 * size * cheapest:  # more holders might do better than one
            for a in range(count):  # what holder a nets when the next holder round the ring is b
                for b in range(count):
                    gap = sites[b] - sites[a] + ring * (b <= a)
                    between[a, b] = _served(ahead, behind, sites[a], sites[b], gap) - size * prices[sites[a]]
            value, holders = _best_holders(sites[:count], between, paths)
        profit += value
        for holder in range(ring if holders else 0):
            used[holder] += size * ((holders >> holder) & 1)
    return profit, used


@compiled
def _reach(rates: Array, saving_ms: Array, ahead: Array, behind: Array) -> None:
    """[k, h]: what holder h saves itself and the k satellites ahead, and the k behind."""
    ring = len(rates)
    for h in range(ring):
        ahead[0, h] = rates[h] * saving_ms[0]
        behind[0, h] = 0.0
    for k in range(1, len(ahead)):
        for h in range(ring):
            ahead[k, h] = ahead[k - 1, h] + rates[h + k - ring] * saving_ms[k]
            behind[k, h] = behind[k - 1, h] + rates[h - k] * saving_ms[k]


@compiled
def _served(ahead: Array, behind: Array, holder: int, following: int, gap: int) -> float:
    """What two holders `gap` apart save the first of them and the satellites in between."""
    reach = len(ahead) - 1
    return ahead[min(gap >> 1, reach), holder] + behind[min((gap - 1) >> 1, reach), following]


@compiled
def _best_holders(sites: Array, between: Array, paths: Array) -> tuple[float, int]:
    """The best of all sets of `sites`, and its bit mask: the longest path round the ring, over every first holder."""
    count = len(sites)
    value = -np.inf
    first = 0
    last = 0
    for start in range(count):
        paths[start, start] = 0.0
        paths[start, start + 1 : count] = -np.inf
        for end in range(start, count):
            so_far = paths[start, end]
            onward = paths[start, end + 1 : count]
            steps = between[end, end + 1 : count]
            for after in range(len(onward)):
                onward[after] = max(onward[after], so_far + steps[after])
            if so_far + between[end, start] > value:
                value = so_far + between[end, start]
                first = start
                last = end
    holders = 1 << sites[last]
    for before in range(last - 1, first - 1, -1):
        if paths[first, before] + between[before, last] == paths[first, last]:
            holders = holders | 1 << sites[before]
            last = before
    return value, holders
