"""A slot's delay as a function of the satellites' splits, and what each route costs the team at the margin."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn import traffic
from satcache_env.scenarios.leo_cdn.delivery import Served
from satcache_env.scenarios.leo_cdn.network import Routes
from satcache_env.scenarios.leo_cdn.traffic import Capacities


class SlotTraffic(NamedTuple):
    """What a slot's fetches put on the network, however the satellites split their misses."""

    misses: Array  # [satellite]: the requests that it sends through gateways
    ground: Array  # [satellite]: the size that it fetches through them, with prefetches
    link_requests: Array  # [link]: the requests that pass between satellites
    link_size: Array  # [link]: their size, with prefetches


class Congestion(NamedTuple):
    total_ms: float  # over all requests: the waits and drops at links and gateways, and the way along the routes
    request_ms: Array  # [satellite, route]: the delay of a request that takes the route
    toll_ms: Array  # [satellite, route]: what one more unit of size on the route adds to all requests' delays


def slot_traffic(served: Served, sizes: Array) -> SlotTraffic:
    satellites = len(served.ground)
    links = len(served.loads.link)
    fetched = SlotTraffic(np.zeros(satellites), np.zeros(satellites), np.zeros(links), np.zeros(links))
    traffic.add_fetches(served.fetches, np.ones(len(served.slot.item)), fetched.link_requests, fetched.misses)
    traffic.add_fetches(served.fetches, sizes[served.slot.item], fetched.link_size, fetched.ground)
    traffic.add_fetches(served.prefetches, sizes[served.prefetched], fetched.link_size, fetched.ground)
    return fetched


def congestion(routes: Routes, fetched: SlotTraffic, split: Array, capacities: Capacities) -> Congestion:
    """Drops count by their chances."""
    links = len(fetched.link_size)
    gateways = len(capacities.gateway)
    misses = split * fetched.misses[:, None]
    sizes = traffic.spread(routes, split * fetched.ground[:, None], fetched.link_size, gateways)
    loads = traffic.queue_loads(sizes, capacities)
    rates = np.append(np.full(links, capacities.link), capacities.gateway)

    waiting = np.concatenate(traffic.spread(routes, misses, fetched.link_requests, gateways))  # [queue]: requests
    waits_ms = capacities.queueing_ms * traffic.wait(loads)
    wait_slopes_ms = capacities.queueing_ms * traffic.wait_slope(loads)

    bottleneck = traffic.bottlenecks(routes, loads, links)
    at_risk = np.bincount(bottleneck.ravel(), misses.ravel(), len(loads))  # [queue]: the requests that it may drop
    at_risk[:links] += fetched.link_requests
    drops_ms = capacities.timeout_ms * traffic.dropped(loads)
    drop_slopes_ms = np.where(loads > 1, capacities.timeout_ms / np.maximum(loads, 1) ** 2, 0)

    exists = routes.gateway >= 0
    way_ms = np.where(exists, routes.ms, 0)
    queued_ms = traffic.along_routes(routes, waits_ms[:links], waits_ms[links:])
    tolls_ms = (waiting * wait_slopes_ms + at_risk * drop_slopes_ms) / rates
    return Congestion(
        total_ms=float(waiting @ waits_ms + at_risk @ drops_ms + (misses * way_ms).sum()),
        request_ms=way_ms + queued_ms + np.where(exists, drops_ms[bottleneck], 0),
        toll_ms=traffic.along_routes(routes, tolls_ms[:links], tolls_ms[links:]),
    )


def delay_gradient(fetched: SlotTraffic, congested: Congestion) -> Array:
    """[satellite, route]: the derivative of `total_ms` by each share of the split."""
    return fetched.misses[:, None] * congested.request_ms + fetched.ground[:, None] * congested.toll_ms


def savings_less_tolls(served: Served, saved_ms: Array, sizes: Array, capacities: Capacities) -> Array:
    """[satellite]: the savings of the requests that its cache or its routes served, less the delay that it caused.

    `saved_ms` [request] is how much quicker each was than through the nearest gateway, were that idle.
    """
    answered = served.fetches.answered
    savings_ms = np.bincount(served.fetches.server[answered], saved_ms[answered], len(served.ground))
    congested = congestion(served.network.routes, slot_traffic(served, sizes), served.split, capacities)
    tolls_ms = served.ground * (served.split * congested.toll_ms).sum(axis=1)
    return savings_ms - tolls_ms
