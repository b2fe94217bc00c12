"""The way by which each request gets its item: from its access satellite, from a neighbour, or from the ground."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from satcache_env.caching.look_up import HERE, ORIGIN, Arrivals, Topology, arrivals_of, look_up, topology_of
from satcache_env.caching.store import flip, holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn.network import Near

GROUND = -1  # as a source
NOWHERE = -2
LookUp = Callable[[Topology, Arrivals], Array]  # gives requests to the caches, and says where each found its item


class Fetches(NamedTuple):
    """The way by which each request or prefetch gets its item, as far as the satellites go."""

    source: Array  # the satellite that has the item, GROUND, or NOWHERE if there is no path
    exit: Array  # the satellite whose gateways are used if the source is the ground
    links: Array  # [request, hop]: between the access satellite and the source or the exit; then -1
    ms: Array  # the round trip over those links, without queueing


@compiled
def no_fetches(count: int, most_hops: int) -> Fetches:
    nowhere = np.full(count, NOWHERE, np.int32)
    return Fetches(nowhere, np.zeros(count, np.int32), np.full((count, most_hops), -1, np.int32), np.zeros(count))


def serve(find: LookUp, near: Near, ground_ms: Array, satellites: Array, items: Array) -> Fetches:
    """From the satellite's own cache, else the nearest holder that is quicker than the ground, else the ground.

    `ground_ms` [satellite] is the round trip that it expects through the nearest gateway, without queueing.
    """
    topology = topology_of(near.satellite, has_origin=np.isfinite(ground_ms))
    reach = _quicker_than_the_ground(near, ground_ms)
    found = find(topology, arrivals_of(satellites, items, reach[satellites]))
    return _ways(found, satellites, near)


def find_prefetches(holders: Array, near: Near, ground_ms: Array, satellites: Array, items: Array) -> Fetches:
    """The items are in `holders` already. They are hidden meanwhile, or two neighbours could fetch from each other."""
    if not len(items):
        return no_fetches(0, 2)
    _flip_all(holders, satellites, items)
    fetches = serve(lambda *asked: look_up(holders, *asked), near, ground_ms, satellites, items)
    _flip_all(holders, satellites, items)
    return fetches


@compiled_leaf
def _flip_all(holders: Array, satellites: Array, items: Array) -> None:
    for i, satellite in enumerate(satellites):
        flip(holders, items[i], satellite)


@compiled
def _quicker_than_the_ground(near: Near, ground_ms: Array) -> Array:
    """[satellite]: how many of its neighbours are."""
    reach = np.zeros(len(ground_ms), np.int32)
    for here in range(len(ground_ms)):
        for i in range(near.found[here]):
            reach[here] += near.ms[here, i] < ground_ms[here]
    return reach


@compiled
def _ways(found: Array, satellites: Array, near: Near) -> Fetches:
    fetches = no_fetches(len(found), 2)
    for request, where in enumerate(found):
        here = satellites[request]
        if where == HERE:
            fetches.source[request] = here
        elif where == ORIGIN:
            fetches.source[request] = GROUND
            fetches.exit[request] = here
        elif where >= 0:
            fetches.source[request] = near.satellite[here, where]
            fetches.ms[request] = near.ms[here, where]
            fetches.links[request, 0] = near.links[here, where, 0]
            fetches.links[request, 1] = near.links[here, where, 1]
    return fetches


@compiled_leaf
def nearest_holder(holders: Array, near: Near, here: int, item: int, within_ms: float, but: int) -> int:
    """Which of a satellite's neighbours, other than `but`, is the quickest that holds the item; or -1."""
    for i in range(near.found[here]):
        if near.ms[here, i] >= within_ms:
            break
        if holds(holders, item, near.satellite[here, i]) and near.satellite[here, i] != but:
            return i
    return -1
