"""A delay that no policy can beat.

Devices do not depend on the stations, so the rate at which requests reach each station is known exactly. Put a price
on each station's space, and let every item choose its holders. For any prices, the items' profits plus the worth of
all the space are at least the saving of any placement that fits.

A trace has no true rates. Its bound knows every request beforehand: see `satcache_env.caching.hindsight`.
"""

import numpy as np

from satcache_env.caching import hindsight
from satcache_env.cell.geometry import Neighbours
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.d2d_social.config import Config
from satcache_env.scenarios.d2d_social.demand import Law, boosted, by_category
from satcache_env.scenarios.d2d_social.devices import MACRO, ORIGIN, SMALL
from satcache_env.scenarios.d2d_social.world import SocialWorld

SWEEPS = 4  # over the stations' prices, in each slot


def note(config: Config) -> str:
    if config.replays:
        return hindsight.NOTE
    return "The bound knows the true request rates and prices each cache's space. No policy beats it in expectation."


def bound(world: SocialWorld, seed: int) -> dict[str, float]:
    world.reset(seed)
    if world.plan.trace:
        return _in_hindsight(world)
    config = world.config
    audience = world.audience
    stations = len(world.contract.agents)
    savings = config.origin_ms - config.small_ms, config.origin_ms - config.macro_ms
    seen = np.zeros(world.contract.items, bool)
    prices = np.zeros(stations)
    delay_ms = 0.0
    requests = 0
    for cycle in range(world.plan.slots):
        rates = np.zeros((len(seen), stations))
        if cycle >= world.plan.warmup_slots:
            add_true_rates(
                rates, audience.law(cycle), audience.cell, audience.viewed, audience.near, audience.willingness
            )
            rates *= config.requests_per_slot / audience.users
        slot = audience.next_slot(cycle)
        if cycle >= world.plan.warmup_slots:
            rates = rates[seen & rates.any(axis=1)]
            delay_ms += world.delays_ms[slot.tier].sum() - most_saving(rates, world.capacity, *savings, prices)
            requests += len(slot.item)
        seen[slot.item] = True
    return {"requests": requests, "delay_ms": float(delay_ms / requests)}


def _in_hindsight(world: SocialWorld) -> dict[str, float]:
    config = world.config
    asked = []
    by_tier = np.zeros(len(world.delays_ms), np.int64)
    for cycle in range(world.plan.slots):
        slot = world.audience.next_slot(cycle)
        asked.append((slot.cell[slot.tier == ORIGIN], slot.item[slot.tier == ORIGIN]))
        by_tier += np.bincount(slot.tier, minlength=len(by_tier)) * (cycle >= world.plan.warmup_slots)
    tiers = np.where(np.eye(len(world.contract.agents)), SMALL, ORIGIN)  # [cell, station]
    tiers[:, 0] = MACRO
    savings = np.tile(config.origin_ms - world.delays_ms, (2, 1))  # by size, which is 1
    network = hindsight.CacheNetwork(world.capacity, world.caches.size, savings, tiers, tiers != ORIGIN)
    delay_ms = by_tier @ world.delays_ms - hindsight.most_saving(network, asked, world.plan.warmup_slots)
    return {"requests": int(by_tier.sum()), "delay_ms": float(delay_ms / by_tier.sum())}


def most_saving(rates: Array, capacity: int, by_small: float, by_macro: float, prices: Array) -> float:
    """An upper bound on the ms saved, from `rates` [item, station]. Improves `prices` in place, one at a time."""
    small = rates[:, 1:] * by_small
    macro = rates * by_macro

    def profits() -> tuple[Array, Array]:
        """Each item's best without the macro cell, and with it before its price."""
        net = small - prices[1:]
        return np.maximum(net, 0).sum(axis=1), macro[:, 0] + np.maximum(net, macro[:, 1:]).sum(axis=1)

    def clearing(gains: Array) -> float:
        return max(np.sort(gains)[-capacity - 1], 0) if len(gains) > capacity else 0

    for _ in range(SWEEPS):
        without, with_macro = profits()
        prices[0] = clearing(with_macro - without)
        with_macro -= prices[0]
        for cell, (own, fallback) in enumerate(zip(small.T, macro.T[1:], strict=True), 1):
            without -= np.maximum(own - prices[cell], 0)
            with_macro -= np.maximum(own - prices[cell], fallback)
            prices[cell] = clearing(own + np.maximum(without, with_macro) - np.maximum(without, with_macro + fallback))
            without += np.maximum(own - prices[cell], 0)
            with_macro += np.maximum(own - prices[cell], fallback)
    without, with_macro = profits()
    return float(np.maximum(without, with_macro - prices[0]).sum() + capacity * prices.sum())


@compiled
def add_true_rates(rates: Array, law: Law, cell: Array, viewed: Array, near: Neighbours, willing: Array) -> None:
    """Add to [item, station] the chance that one request of each user is for the item and gets past the devices."""
    weight = law.weight
    category = law.category
    liking = law.liking
    _, start, running = by_category(law)
    masses = running[start[1:]] - running[start[:-1]]
    plain = np.zeros((rates.shape[1], liking.shape[1]))
    items = np.empty(len(law.recent.item), np.int64)
    extras = np.empty(len(law.recent.item))
    passes = np.ones(len(weight) + 1)  # the last is for empty places
    for user, station in enumerate(cell):
        count = boosted(law, user, items, extras)
        total = (masses * liking[user]).sum() + extras[:count].sum()
        plain[station] += liking[user] / total
        holders = np.append(near.user[near.start[user] : near.start[user + 1]], user)
        for holder in holders:
            for item in viewed[holder]:
                passes[item] *= 0 if holder == user else 1 - willing[holder]
        for i in range(count):
            rates[items[i], station] += extras[i] / total * passes[items[i]]
        for holder in holders:
            for item in viewed[holder]:
                if item >= 0:
                    rates[item, station] -= weight[item] * liking[user, category[item]] / total * (1 - passes[item])
                passes[item] = 1
    for item in range(law.first, law.last):
        for station in range(rates.shape[1]):
            rates[item, station] = max(rates[item, station] + weight[item] * plain[station, category[item]], 0)
