"""The delay that a slot's requests would have had, in all, without one satellite's cache.

The requests that it served go to the next holder or to the ground, and their bytes delay others. Splits, prefetches
and the caches on the ground stay as the slot left them. Drops count by their chances, and at every full buffer
of a path.
"""

import numpy as np

from satcache_env.caching.store import Caches
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn import traffic
from satcache_env.scenarios.leo_cdn.delivery import Delivery, Served
from satcache_env.scenarios.leo_cdn.network import PORTS, ROUTES, Near, Routes
from satcache_env.scenarios.leo_cdn.service import Fetches, nearest_holder
from satcache_env.scenarios.leo_cdn.tiers import ORIGIN


def added_delay_ms(served: Served, caches: Caches, delivery: Delivery) -> Array:
    """[satellite]"""
    config = delivery.config
    capacities = delivery.capacities
    routes = served.network.routes
    slot = served.slot
    links = len(served.loads.link)
    passing = np.zeros(links)
    missed = np.zeros(len(served.ground))
    traffic.add_fetches(served.fetches, np.ones(len(slot.item)), passing, missed)
    requests = traffic.spread(routes, served.split * missed[:, None], passing, len(served.working))
    answered = traffic.on_downlinks(slot.satellite, served.fetches, np.ones(len(slot.item)), len(missed))
    # The queues are the links, then the gateways, and then the downlinks.
    queues = np.column_stack([np.concatenate([*requests, answered]), np.concatenate([*served.loads, served.downlink])])
    rates = np.concatenate(
        [np.full(links, capacities.link), capacities.gateway, np.full(len(missed), capacities.downlink)]
    )
    hits = np.flatnonzero(served.fetches.hit)
    hits = hits[np.argsort(served.fetches.server[hits], kind="stable")]
    tier = np.full((len(slot.item), ROUTES), ORIGIN)  # that would serve it on each route
    for behind in reversed(delivery.ground_caches):
        tier[behind.hold(routes.gateway[slot.satellite], slot.item)] = behind.tier
    origin_ms = delivery.beyond_the_pop_ms[tier]
    asked = slot.satellite, slot.item, caches.size[slot.item], config.timeout_ms - slot.access_ms, origin_ms
    paths = served.network.near, routes, served.split, float(config.assumed_origin_ms)
    costs = capacities.queueing_ms, capacities.timeout_ms
    return _without_each(hits, asked, served.fetches, caches.holders, *paths, queues, rates, costs)


@compiled
def _without_each(
    hits: Array,
    asked: tuple[Array, Array, Array, Array, Array],
    fetches: Fetches,
    holders: Array,
    near: Near,
    routes: Routes,
    split: Array,
    assumed_origin_ms: float,
    queues: Array,
    rates: Array,
    costs: tuple[float, float],
) -> Array:
    """`hits` are grouped by their source. `queues` is [queue, 2]: the requests that pass through each, and its load."""
    added = np.zeros(len(split))
    changed = queues.copy()
    first_gateway = PORTS * len(split)
    first_downlink = len(queues) - len(split)
    satellites, items, sizes, lost_ms, origin_ms = asked
    for n, request in enumerate(hits):
        source = fetches.server[request]
        here = satellites[request]
        size = sizes[request]
        ms = -fetches.ms[request]
        for hop in range(2):
            ms += _pass(changed, rates, costs, fetches.links[request, hop], -1.0, size)
        other = nearest_holder(holders, near, here, items[request], routes.ms[here, 0] + assumed_origin_ms, source)
        if other >= 0:
            ms += near.ms[here, other]
            for hop in range(2):
                ms += _pass(changed, rates, costs, near.links[here, other, hop], 1.0, size)
        elif routes.gateway[here, 0] < 0:
            ms += lost_ms[request]
            ms += _pass(changed, rates, costs, first_downlink + here, -1.0, size)
        for k in range(ROUTES if other < 0 else 0):
            if routes.gateway[here, k] >= 0:
                ms += split[here, k] * (routes.ms[here, k] + origin_ms[request, k])
                ms += _pass(changed, rates, costs, first_gateway + routes.gateway[here, k], split[here, k], size)
                route = ROUTES * here + k
                while routes.onward[route] >= 0:
                    ms += _pass(changed, rates, costs, routes.link[route], split[here, k], size)
                    route = routes.onward[route]
        added[source] += ms
        if n + 1 == len(hits) or fetches.server[hits[n + 1]] != source:
            changed[:] = queues
    return added


@compiled_leaf
def _pass(queues: Array, rates: Array, costs: tuple[float, float], queue: int, share: float, size: int) -> float:
    """Add a share of a request to a queue, if there is one. Returns the change in the summed ms there."""
    if queue < 0:
        return 0.0
    before_ms = queues[queue, 0] * traffic.cost_ms(queues[queue, 1] / rates[queue], *costs)
    queues[queue, 0] += share
    queues[queue, 1] += share * size
    return queues[queue, 0] * traffic.cost_ms(queues[queue, 1] / rates[queue], *costs) - before_ms
