"""One slot's paths: to the satellites within two hops, and to the three nearest gateways.

A gateway is nearer if the whole way to its PoP is quicker.

Delays here are round trips, without queueing. Link `PORTS * s + p` carries data to satellite s, through its port p.
"""

import heapq
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.orbits.propagate import EARTH_RADIUS_KM, LIGHT_KM_PER_MS
from satcache_env.scenarios.leo_cdn.constellation import InView, Moment, in_view

AHEAD, EAST, BEHIND, WEST = range(4)
PORTS = 4
MOST_NEAR = 16
ROUTES = 3
IN_PLANE, SIDEWAYS, TWO_HOPS = range(3)  # kinds of neighbour
MS_PER_KM = 2 / LIGHT_KM_PER_MS


class Ports(NamedTuple):
    satellite: Array  # [satellite, port], or -1
    ms: Array


class Near(NamedTuple):
    """Each satellite's neighbours within `directory_hops`, quickest first."""

    found: Array  # [satellite]: how many
    satellite: Array  # [satellite, neighbour]
    ms: Array
    kind: Array
    links: Array  # [satellite, neighbour, 2]; the second is -1 for one hop


class Routes(NamedTuple):
    """Each satellite's quickest paths to its nearest gateways. Route `ROUTES * s + k` is satellite s's k-th."""

    gateway: Array  # [satellite, k], or -1
    ms: Array  # [satellite, k]: as far as the gateway's PoP; or infinite
    onward: Array  # [route]: the next satellite's route to the same gateway, or -1 where this one sees the gateway
    link: Array  # [route]: the link from that satellite
    order: Array  # the routes that exist, each after its onward one


class Network(NamedTuple):
    ports: Ports
    near: Near
    routes: Routes


def build_network(
    moment: Moment, gateways: Array, working: Array, directory_hops: int = 2, backhaul_ms: Array | None = None
) -> Network:
    """`backhaul_ms` [gateway] is what every route through a gateway adds to the way through space."""
    if backhaul_ms is None:
        backhaul_ms = np.zeros(len(gateways))
    ports = _ports(*moment.links)
    routes = _routes(ports, moment.positions, gateways, in_view(gateways, moment.beams), working, backhaul_ms)
    return Network(ports, _near(ports, directory_hops), routes)


@compiled_leaf
def slant_ms(satellite: Array, place: Array) -> float:
    """Between a position and the place with this unit vector."""
    square = 0.0
    for k in range(3):
        square += (satellite[k] - EARTH_RADIUS_KM * place[k]) ** 2
    return MS_PER_KM * np.sqrt(square)


@compiled
def _ports(other: Array, length_km: Array) -> Ports:
    satellite = np.full((len(other), PORTS), -1, np.int32)
    ms = np.full((len(other), PORTS), np.inf)
    for here in range(len(other)):
        for port in (AHEAD, EAST):
            if np.isfinite(length_km[here, port]):
                there = other[here, port]
                satellite[here, port] = there
                satellite[there, port + 2] = here
                ms[here, port] = ms[there, port + 2] = MS_PER_KM * length_km[here, port]
    return Ports(satellite, ms)


@compiled
def _near(ports: Ports, hops: int) -> Near:
    to, hop_ms = ports
    shape = len(to), MOST_NEAR
    found = np.zeros(len(to), np.int64)
    satellite = np.zeros(shape, np.int32)
    ms = np.zeros(shape)
    kind = np.zeros(shape, np.int8)
    links = np.zeros((*shape, 2), np.int32)
    ends = np.empty(MOST_NEAR, np.int32)
    delays = np.empty(MOST_NEAR)
    paths = np.empty((MOST_NEAR, 2), np.int32)
    listed_by = np.full(len(to), -1)
    for here in range(len(to)):
        count = 0
        listed_by[here] = here
        for first in range(PORTS if hops else 0):
            middle = to[here, first]
            for second in range(-1, PORTS if middle >= 0 else -1):  # -1 stops after the first hop
                end = middle if second < 0 else to[middle, second]
                if end >= 0 and end != here and (second < 0 or hops == 2):
                    delay = hop_ms[here, first] + (0.0 if second < 0 else hop_ms[middle, second])
                    at = count
                    while at and delays[at - 1] > delay:  # insert it in order
                        ends[at] = ends[at - 1]
                        delays[at] = delays[at - 1]
                        paths[at, 0] = paths[at - 1, 0]
                        paths[at, 1] = paths[at - 1, 1]
                        at -= 1
                    ends[at] = end
                    delays[at] = delay
                    count += 1
                    paths[at, 0] = PORTS * here + first
                    paths[at, 1] = -1 if second < 0 else PORTS * middle + second
        for i in range(count):
            if listed_by[ends[i]] != here:  # its quickest path comes first
                at = found[here]
                listed_by[ends[i]] = here
                satellite[here, at] = ends[i]
                ms[here, at] = delays[i]
                found[here] = at + 1
                links[here, at, 0] = paths[i, 0]
                links[here, at, 1] = paths[i, 1]
                kind[here, at] = TWO_HOPS if paths[i, 1] >= 0 else paths[i, 0] % 2
    return Near(found, satellite, ms, kind, links)


@compiled
def _routes(
    ports: Ports, positions: Array, gateways: Array, view: InView, working: Array, backhaul_ms: Array
) -> Routes:
    """Dijkstra's algorithm from all gateways at once, in which each satellite is reached by up to `ROUTES` of them."""
    to, hop_ms = ports
    count = len(to)
    gateway = np.full((count, ROUTES), -1, np.int32)
    ms = np.full((count, ROUTES), np.inf)
    filled = np.zeros(count, np.int8)
    onward = np.full(count * ROUTES, -1, np.int32)
    link = np.full(count * ROUTES, -1, np.int32)
    order = np.empty(count * ROUTES, np.int32)
    done = 0
    # Each satellite keeps only its best offers so far, one a gateway, so that few enter the heap in vain.
    heap = [(0.0, np.int64(0))][:0]
    for source in range(len(working)):
        for here in view.satellite[view.start[source] : view.start[source + working[source]]]:
            delay = slant_ms(positions[here], gateways[source]) + backhaul_ms[source]
            if _offer(gateway, ms, onward, link, here, source, delay, -1, -1):
                heapq.heappush(heap, (delay, np.int64(here)))
    while heap:
        delay, here = heapq.heappop(heap)
        k = filled[here]
        if k == ROUTES or ms[here, k] != delay:
            continue  # a better offer has replaced it
        route = ROUTES * here + k
        filled[here] = k + 1
        order[done] = route
        done += 1
        for port in range(PORTS):
            there = to[here, port]
            further = delay + hop_ms[here, port]
            if there >= 0 and further < ms[there, ROUTES - 1]:
                back = PORTS * there + (port + 2) % PORTS
                if _offer(gateway, ms, onward, link, there, gateway[here, k], further, route, back):
                    heapq.heappush(heap, (further, np.int64(there)))
    return Routes(gateway, ms, onward, link, order[:done])


@compiled_leaf
def _offer(
    gateway: Array, ms: Array, onward: Array, link: Array, here: int, source: int, delay: float, via: int, over: int
) -> bool:
    """Put a path among the satellite's, in order, in place of its slowest or of one to the same gateway."""
    at = ROUTES - 1
    first = ROUTES * here
    for k in range(ROUTES):
        at = k if gateway[here, k] == source else at
    if delay >= ms[here, at]:
        return False
    while at and ms[here, at - 1] > delay:
        gateway[here, at] = gateway[here, at - 1]
        ms[here, at] = ms[here, at - 1]
        onward[first + at] = onward[first + at - 1]
        link[first + at] = link[first + at - 1]
        at -= 1
    gateway[here, at] = source
    ms[here, at] = delay
    onward[first + at] = via
    link[first + at] = over
    return True
