"""The load on every link and gateway, and the waits and drops that it causes. Loads are in units of size a slot.

Buffers are finite. One is full at a load of 1, and above that it drops the traffic that exceeds the rate.
"""

from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn.network import Routes
from satcache_env.scenarios.leo_cdn.service import Fetches
from satcache_env.scenarios.leo_cdn.tiers import NOWHERE, ORIGIN

KNEE = 0.9  # above this load, queueing follows its tangent


class Capacities(NamedTuple):
    link: float
    gateway: Array  # [gateway]
    queueing_ms: float
    timeout_ms: float  # what a drop costs
    downlink: float = np.inf  # of each satellite


class Loads(NamedTuple):
    link: Array  # [link]
    gateway: Array  # [gateway]


@compiled
def wait(load: Any) -> Any:
    """ρ / (1 − ρ), in units of `queueing_ms`. Like the next five functions, it takes arrays too."""
    below = np.minimum(load, KNEE)
    return below / (1 - below) + (np.minimum(load, 1.0) - below) / (1 - KNEE) ** 2


@compiled
def wait_slope(load: Any) -> Any:
    """The derivative of `wait`."""
    return (load <= 1) / (1 - np.minimum(load, KNEE)) ** 2


@compiled
def marginal_wait(load: Any) -> Any:
    """The derivative of ρ · wait(ρ): what one more byte waits, and makes all the others wait."""
    return wait(load) + load * wait_slope(load)


@compiled
def dropped(load: Any) -> Any:
    """The share of the traffic that a buffer drops."""
    return 1 - 1 / np.maximum(load, 1.0)


@compiled
def cost_ms(load: Any, queueing_ms: float, timeout_ms: float) -> Any:
    """What one queue adds to a request's delay, on average."""
    return queueing_ms * wait(load) + timeout_ms * dropped(load)


@compiled
def marginal_cost_ms(load: Any, queueing_ms: float, timeout_ms: float) -> Any:
    """The derivative of ρ · cost_ms(ρ). Above a load of 1, one more byte is one more that is dropped.

    With a short timeout it would fall there. It is kept level instead, so that routing stays a convex problem.
    """
    drop_ms = max(timeout_ms, queueing_ms * wait_slope(1.0))
    return queueing_ms * marginal_wait(load) + drop_ms * (load > 1)


@compiled_leaf
def add_fetches(fetches: Fetches, amounts: Array, link: Array, ground: Array) -> None:
    """Add each fetch's amount to its links, and if it comes from the ground, to its server's `ground` [satellite]."""
    for i, amount in enumerate(amounts):
        for hop in range(fetches.links.shape[1]):
            if fetches.links[i, hop] >= 0:
                link[fetches.links[i, hop]] += amount
        if fetches.tier[i] >= ORIGIN:
            ground[fetches.server[i]] += amount


@compiled
def spread(routes: Routes, flows: Array, link: Array, gateways: int) -> Loads:
    """The loads when `flows` [satellite, route] are added to those that `link` has already."""
    carried = flows.ravel().copy()
    loads = Loads(link.copy(), np.zeros(gateways))
    ends = routes.gateway.ravel()
    for route in routes.order[::-1]:
        if routes.onward[route] >= 0:
            loads.link[routes.link[route]] += carried[route]
            carried[routes.onward[route]] += carried[route]
        else:
            loads.gateway[ends[route]] += carried[route]
    return loads


@compiled
def along_routes(routes: Routes, by_link: Array, by_gateway: Array) -> Array:
    """[satellite, route]: the sum of a value over each route's links and its gateway; 0 where there is no route."""
    sums = np.zeros(routes.gateway.size)
    ends = routes.gateway.ravel()
    for route in routes.order:
        onward = routes.onward[route]
        sums[route] = sums[onward] + by_link[routes.link[route]] if onward >= 0 else by_gateway[ends[route]]
    return sums.reshape(routes.gateway.shape)


def waits_ms(loads: Loads, capacities: Capacities) -> tuple[Array, Array]:
    """At each link, and at each gateway."""
    at_links = capacities.queueing_ms * wait(loads.link / capacities.link)
    at_gateways = capacities.queueing_ms * wait(loads.gateway / capacities.gateway)
    return at_links, at_gateways


def queue_loads(loads: Loads, capacities: Capacities) -> Array:
    """[queue]: as shares of their rates. The queues are the links, and then the gateways."""
    return np.concatenate([loads.link / capacities.link, loads.gateway / capacities.gateway])


@compiled
def bottlenecks(routes: Routes, loads: Array, links: int) -> Array:
    """[satellite, route]: the most loaded queue on each route, given `queue_loads`; 0 where there is no route."""
    worst = np.zeros(routes.gateway.size, np.int64)
    ends = routes.gateway.ravel()
    for route in routes.order:
        onward = routes.onward[route]
        if onward < 0:
            worst[route] = links + ends[route]
        elif loads[routes.link[route]] > loads[worst[onward]]:
            worst[route] = routes.link[route]
        else:
            worst[route] = worst[onward]
    return worst.reshape(routes.gateway.shape)


@compiled
def drop_chances(fetches: Fetches, link_loads: Array, downlink_loads: Array, route_loads: Array, split: Array) -> Array:
    """[request]. The most loaded queue on its way decides, since what one drops never reaches the next.

    `downlink_loads` is [request], and `route_loads` [satellite, route] is the load of each route's bottleneck.
    """
    chances = np.zeros(len(downlink_loads))
    for i, load in enumerate(downlink_loads):
        for hop in range(fetches.links.shape[1]):
            if fetches.links[i, hop] >= 0:
                load = max(load, link_loads[fetches.links[i, hop]])
        if fetches.tier[i] >= ORIGIN:
            here = fetches.server[i]
            for route in range(split.shape[1]):
                chances[i] += split[here, route] * dropped(max(load, route_loads[here, route]))
        elif fetches.tier[i] != NOWHERE:
            chances[i] = dropped(load)
    return chances


def on_downlinks(satellites: Array, fetches: Fetches, amounts: Array, count: int) -> Array:
    """[satellite]: the sum of an amount over the requests that it answers, given each one's access satellite."""
    answered = fetches.answered
    return np.bincount(satellites[answered], amounts[answered], count).astype(float)
