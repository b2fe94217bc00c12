"""How each satellite splits its ground traffic over its three gateways. A split is [satellite, route]."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn.network import ROUTES, Routes
from satcache_env.scenarios.leo_cdn.traffic import Capacities, Loads, marginal_cost_ms, spread

MOST_SWEEPS = 200
CLOSE_MS = 0.05  # `optimal` stops when a mean byte could gain no more than this


def by_weights(routes: Routes, weights: Array) -> Array:
    """In proportion to the weights. Where all are zero, the nearest gateway takes everything."""
    weights = np.maximum(weights, 0, dtype=float) * (routes.gateway >= 0)
    weights[:, 0] += weights.sum(axis=1) == 0
    return weights / weights.sum(axis=1, keepdims=True)


def by_cost(routes: Routes, gateway_ms: Array, softness_ms: float) -> Array:
    """A softmax over each route's distance plus its gateway's cost. With no softness the cheapest takes everything."""
    cost = np.minimum(routes.ms + gateway_ms[routes.gateway], 1e300)
    if not softness_ms:
        return np.eye(cost.shape[1])[cost.argmin(axis=1)]
    return by_weights(routes, np.exp((cost.min(axis=1, keepdims=True) - cost) / softness_ms))


@compiled
def drawn_gateways(routes: Routes, ends: Array, satellites: Array, uniform: Array) -> Array:
    """One of each satellite's. `ends` [satellite, route] is the running sum of each split."""
    gateways = np.empty(len(satellites), np.int32)
    for fetch, here in enumerate(satellites):
        route = 0
        while route < ROUTES - 1 and uniform[fetch] * ends[here, -1] >= ends[here, route]:
            route += 1
        gateways[fetch] = routes.gateway[here, route]
    return gateways


@compiled
def optimal_split(routes: Routes, ground: Array, link: Array, capacities: Capacities) -> Array:
    """The split that minimises the delay summed over all bytes, which is convex. It counts a drop at every full buffer.

    `ground` [satellite] is this slot's traffic to be split, and `link` the loads that neighbours' caches cause. The
    satellites take turns to shift traffic to their cheapest route at the margin, until all that they use cost the same.
    """
    flows = np.zeros(routes.gateway.shape)
    flows[:, 0] = ground
    loads = spread(routes, flows, link, len(capacities.gateway))
    for _ in range(MOST_SWEEPS):
        if _sweep(routes, flows, loads, capacities) <= CLOSE_MS * ground.sum():
            break
    flows[:, 0] += ground == 0
    return flows / flows.sum(axis=1).reshape(-1, 1)


@compiled_leaf
def _sweep(routes: Routes, flows: Array, loads: Loads, capacities: Capacities) -> float:
    """Returns the traffic that was on dearer routes, times how much dearer they were."""
    excess = 0.0
    for here in range(len(flows)):
        for dear in range(ROUTES * here, ROUTES * (here + 1)):
            for cheap in range(ROUTES * here, ROUTES * (here + 1)):
                flow = flows[here, dear % ROUTES]
                if flow > 0 and cheap != dear and routes.gateway[here, cheap % ROUTES] >= 0:
                    gap = _shift(routes, loads, capacities, dear, cheap, 0.0)
                    if gap > CLOSE_MS:
                        moved = _level(routes, loads, capacities, dear, cheap, flow, gap)
                        excess = excess + flow * gap
                        flows[here, dear % ROUTES] -= moved
                        flows[here, cheap % ROUTES] += moved
    return excess


@compiled_leaf
def _level(
    routes: Routes, loads: Loads, capacities: Capacities, dear: int, cheap: int, flow: float, gap: float
) -> float:
    """Shift as much of `flow` as closes the gap between two routes' costs, by false position. Returns how much."""
    low = 0.0
    high = flow
    moved = flow
    last_gap = _shift(routes, loads, capacities, dear, cheap, flow)
    for _ in range(4 if last_gap < 0 else 0):
        trial = low + (high - low) * gap / (gap - last_gap)
        found = _shift(routes, loads, capacities, dear, cheap, trial - moved)
        moved = trial
        if found > 0:
            low = trial
            gap = found
            last_gap = last_gap / 2
        else:
            high = trial
            last_gap = found
            gap = gap / 2
    return moved


@compiled_leaf
def _shift(routes: Routes, loads: Loads, capacities: Capacities, dear: int, cheap: int, amount: float) -> float:
    """Move an amount from one route to another. Returns how much dearer the first then is at the margin, in ms."""
    gap = routes.ms[dear // ROUTES, dear % ROUTES] - routes.ms[cheap // ROUTES, cheap % ROUTES]
    for pricing in (False, True):  # first both routes' loads change, as they may share links
        for route, sign in ((dear, 1), (cheap, -1)):
            end = routes.gateway[route // ROUTES, route % ROUTES]
            while route >= 0:
                onward = routes.onward[route]
                load, at = (loads.link, np.int64(routes.link[route])) if onward >= 0 else (loads.gateway, np.int64(end))
                if pricing:
                    rate = capacities.link if onward >= 0 else capacities.gateway[at]
                    gap += sign * marginal_cost_ms(load[at] / rate, capacities.queueing_ms, capacities.timeout_ms)
                else:
                    load[at] -= sign * amount
                route = onward
    return gap
