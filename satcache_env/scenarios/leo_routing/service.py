"""How a request is served, and what that costs: from the ground, from a cache, or from the ground after a miss."""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.store import holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_routing.network import Tariff
from satcache_env.scenarios.leo_routing.schedule import Schedule
from satcache_env.scenarios.leo_routing.stores import Stores, touch

REWARD_PER_MS = 0.01
GATEWAY = 0  # as a choice
IDEAL = -1  # a choice that no policy can make: the nearest cache that has the item now
REQUESTS, DELAY_MS, HITS, PROBES, PROBE_HITS, UNREACHABLE, ITEM_HOPS, REQUEST_HOPS = range(8)  # the totals


class Routes(NamedTuple):
    """The quickest paths to each candidate, in a run of snapshots."""

    cost_ms: Array  # [candidate, snapshot - first, node]: the round trip of a request and its item
    toward: Array  # the same shape: the next node, or negative
    first: int
    tariff: Tariff
    fill_path: bool
    on_path_hits: bool


class Ledger(NamedTuple):
    probed: Array  # [request]: the candidate that was probed, negated for a miss, or 0
    answered: Array  # [request]: the node that had the item, or -1 where no path led to one
    totals: Array
    delay_ms: Array  # [request]


@compiled
def count_hops(toward: Array, candidate: int, now: int, node: int) -> int:
    hops = 0
    while toward[candidate, now, node] >= 0:
        node = toward[candidate, now, node]
        hops += 1
    return hops


@compiled
def serve(
    schedule: Schedule, routes: Routes, stores: Stores, batch: Array, choices: Array, ledger: Ledger
) -> tuple[Array, Array]:
    """Serve the requests batch[0] to batch[1] in order. Returns the rewards by candidate [agent, C], and [agent]."""
    probed, answered, totals, delay_ms = ledger
    shares = np.zeros((len(choices), len(routes.cost_ms)))
    rewards = np.zeros(len(choices))
    tariff = routes.tariff
    for request in range(batch[0], batch[1]):
        here = schedule.access[request]
        item = schedule.item[request]
        now = schedule.snapshot[request] - routes.first
        costs = routes.cost_ms[:, now, here]
        choice = _ideal(costs, stores.caches.holders, item) if choices[here] == IDEAL else choices[here]
        choice = choice if np.isfinite(costs[choice]) else GATEWAY
        source = choice
        delay = 0.0
        if choice != GATEWAY:
            hit = holds(stores.caches.holders, item, choice - 1)
            probed[request] = choice if hit else -choice
            totals[PROBES] += 1
            totals[PROBE_HITS] += hit
            if not hit:
                hops = count_hops(routes.toward, choice, now, here)
                source = GATEWAY
                delay = costs[choice] - hops * tariff.refund_ms
                totals[REQUEST_HOPS] += 2 * hops
        if np.isfinite(costs[source]):
            end, hops = _fetch(schedule, routes, stores, request, source)
            answered[request] = end
            delay += costs[source] - routes.cost_ms[source, now, end]
            totals[HITS] += stores.cache_at[end] >= 0
            totals[ITEM_HOPS] += hops + 1
            totals[REQUEST_HOPS] += hops
        else:
            delay += tariff.timeout_ms
            totals[UNREACHABLE] += 1
        totals[REQUESTS] += 1
        totals[REQUEST_HOPS] += 1
        delay_ms[request] = tariff.user_ms + delay
        totals[DELAY_MS] += delay_ms[request]
        ground = costs[GATEWAY] if np.isfinite(costs[GATEWAY]) else tariff.timeout_ms
        shares[here, choice] = rewards[here] = (ground - delay) * REWARD_PER_MS
    return shares, rewards


@compiled_leaf
def _ideal(costs: Array, holders: Array, item: int) -> int:
    best = GATEWAY
    for cache in range(len(costs) - 1):
        if holds(holders, item, cache) and costs[cache + 1] < costs[best]:
            best = cache + 1
    return best


@compiled_leaf
def _fetch(schedule: Schedule, routes: Routes, stores: Stores, request: int, source: int) -> tuple[int, int]:
    """Follow the path to the source, filling caches. Returns the node that answered, and the hops to it."""
    node = schedule.access[request]
    item = schedule.item[request]
    hops = 0
    toward = routes.toward[source, schedule.snapshot[request] - routes.first]
    while True:
        cache = stores.cache_at[node]
        answers = toward[node] < 0
        if cache >= 0:
            answers |= routes.on_path_hits and holds(stores.caches.holders, item, cache)
            if answers or hops == 0 or routes.fill_path:
                chance = (schedule.chance[request] + 0.6180339887 * cache) % 1  # uniform, and different at each cache
                touch(stores, cache, item, schedule.seconds[request], chance)
        if answers:
            return node, hops
        node = toward[node]
        hops += 1
