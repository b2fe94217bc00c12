"""The tiers in space: a request asks its access satellite, then the neighbours, and else goes on to the ground."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from satcache_env.caching.look_up import HERE, UNSERVED, Arrivals, Topology, arrivals_of, look_up, topology_of
from satcache_env.caching.store import flip, holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn.network import Near
from satcache_env.scenarios.leo_cdn.tiers import NEIGHBOUR, NOWHERE, ORIGIN, OWN

LookUp = Callable[[Topology, Arrivals], Array]  # gives requests to the caches, and says where each found its item


class Fetches(NamedTuple):
    """The way by which each request or prefetch gets its item. Each array is [fetch]."""

    tier: Array  # one that leaves the satellites is bound for ORIGIN, unless a cache on the ground serves it first
    server: Array  # the satellite that has the item, or else the one through whose gateways it comes
    links: Array  # [fetch, hop]: between the access satellite and the server; then -1
    ms: Array  # the round trip over those links, without queueing
    gateway: Array  # the one whose caches on the ground it asked, or -1

    @property
    def hit(self) -> Array:
        """Whether a satellite had the item."""
        return self.tier <= NEIGHBOUR

    @property
    def from_the_ground(self) -> Array:
        return self.tier >= ORIGIN

    @property
    def answered(self) -> Array:
        return self.tier != NOWHERE


@compiled
def no_fetches(count: int, most_hops: int) -> Fetches:
    tier = np.full(count, NOWHERE, np.int8)
    links = np.full((count, most_hops), -1, np.int32)
    return Fetches(tier, np.zeros(count, np.int32), links, np.zeros(count), np.full(count, -1, np.int32))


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
        if where >= 0:
            fetches.tier[request] = NEIGHBOUR
            fetches.server[request] = near.satellite[here, where]
            fetches.ms[request] = near.ms[here, where]
            fetches.links[request, 0] = near.links[here, where, 0]
            fetches.links[request, 1] = near.links[here, where, 1]
        elif where != UNSERVED:
            fetches.tier[request] = OWN if where == HERE else ORIGIN
            fetches.server[request] = here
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
