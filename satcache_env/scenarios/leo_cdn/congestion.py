"""A slot's delay as a function of the satellites' splits, and what each route costs the team at the margin."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn import traffic
from satcache_env.scenarios.leo_cdn.delivery import Served
from satcache_env.scenarios.leo_cdn.network import Routes
from satcache_env.scenarios.leo_cdn.service import GROUND
from satcache_env.scenarios.leo_cdn.traffic import Capacities


class SlotTraffic(NamedTuple):
    """What a slot's fetches put on the network, however the satellites split their misses."""

    misses: Array  # [satellite]: the requests that it sends through gateways
    ground: Array  # [satellite]: the size that it fetches through them, with prefetches
    link_requests: Array  # [link]: the requests that pass between satellites
    link_size: Array  # [link]: their size, with prefetches


class Congestion(NamedTuple):
    total_ms: float  # over all requests: the waits at links and gateways, and the way along the routes
    request_ms: Array  # [satellite, route]: the delay of a request that takes the route
    toll_ms: Array  # [satellite, route]: what one more unit of size on the route adds to all requests' waits


def slot_traffic(served: Served, sizes: Array) -> SlotTraffic:
    satellites = len(served.ground)
    links = len(served.loads.link)
    fetched = SlotTraffic(np.zeros(satellites), np.zeros(satellites), np.zeros(links), np.zeros(links))
    traffic.add_fetches(served.fetches, np.ones(len(served.slot.item)), fetched.link_requests, fetched.misses)
    traffic.add_fetches(served.fetches, sizes[served.slot.item], fetched.link_size, fetched.ground)
    traffic.add_fetches(served.prefetches, sizes[served.prefetched], fetched.link_size, fetched.ground)
    return fetched


def congestion(routes: Routes, fetched: SlotTraffic, split: Array, capacities: Capacities) -> Congestion:
    gateways = len(capacities.gateway)
    loads = traffic.spread(routes, split * fetched.ground[:, None], fetched.link_size, gateways)
    requests = traffic.spread(routes, split * fetched.misses[:, None], fetched.link_requests, gateways)
    at_links, at_gateways = traffic.waits_ms(loads, capacities)
    way_ms = np.where(routes.gateway >= 0, routes.ms, 0)
    waits_ms = requests.link @ at_links + requests.gateway @ at_gateways
    link_tolls = requests.link * _wait_slope(loads.link / capacities.link) / capacities.link
    gateway_tolls = requests.gateway * _wait_slope(loads.gateway / capacities.gateway) / capacities.gateway
    return Congestion(
        total_ms=float(waits_ms + fetched.misses @ (split * way_ms).sum(axis=1)),
        request_ms=way_ms + traffic.along_routes(routes, at_links, at_gateways),
        toll_ms=capacities.queueing_ms * traffic.along_routes(routes, link_tolls, gateway_tolls),
    )


def delay_gradient(fetched: SlotTraffic, congested: Congestion) -> Array:
    """[satellite, route]: the derivative of `total_ms` by each share of the split."""
    return fetched.misses[:, None] * congested.request_ms + fetched.ground[:, None] * congested.toll_ms


def savings_less_tolls(served: Served, saved_ms: Array, sizes: Array, capacities: Capacities) -> Array:
    """[satellite]: the savings of the requests that its cache or its routes served, less the waits that it caused.

    `saved_ms` [request] is how much quicker each was than through the nearest gateway, were that idle.
    """
    fetches = served.fetches
    server = np.where(fetches.source == GROUND, fetches.exit, fetches.source)
    answered = server >= 0
    savings_ms = np.bincount(server[answered], saved_ms[answered], len(served.ground))
    congested = congestion(served.network.routes, slot_traffic(served, sizes), served.split, capacities)
    tolls_ms = served.ground * (served.split * congested.toll_ms).sum(axis=1)
    return savings_ms - tolls_ms


def _wait_slope(load: Array) -> Array:
    """The derivative of `traffic.wait`."""
    return 1 / (1 - np.minimum(load, traffic.KNEE)) ** 2
