"""Where each request finds its item: on its access satellite, on a neighbour, or on the ground.

Caches that run on every request (LRU and TinyLFU) change here, as each is served.
"""

from typing import NamedTuple

import numpy as np

from satcache_env.caching.window import holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.leo_cdn.audience import Slot
from satcache_env.scenarios.leo_cdn.network import Near
from satcache_env.scenarios.leo_cdn.replacement import Sketch, note_request
from satcache_env.scenarios.leo_cdn.stores import Stores

SCHEMES = ("agent", "lru", "tinylfu", "starcdn")
AGENT, LRU, TINYLFU, STARCDN = range(4)
GROUND, NOWHERE = -1, -2  # as a source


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


@compiled_leaf
def nearest_holder(holders: Array, near: Near, here: int, item: int, within_ms: float, but: int) -> int:
    """Which of a satellite's neighbours, other than `but`, is the quickest that holds the item; or -1."""
    for i in range(near.found[here]):
        if near.ms[here, i] >= within_ms:
            break
        if holds(holders, item, near.satellite[here, i]) and near.satellite[here, i] != but:
            return i
    return -1


@compiled_leaf
def _from_elsewhere(holders: Array, near: Near, ground_ms: Array, here: int, item: int, out: Fetches, at: int) -> None:
    """From the nearest holder within two hops if that is quicker than the ground, and else from the ground."""
    i = nearest_holder(holders, near, here, item, ground_ms[here], -1)
    if i >= 0:
        out.source[at], out.ms[at] = near.satellite[here, i], near.ms[here, i]
        out.links[at, 0], out.links[at, 1] = near.links[here, i, 0], near.links[here, i, 1]
    elif np.isfinite(ground_ms[here]):
        out.source[at], out.exit[at] = GROUND, here


@compiled
def find_prefetches(holders: Array, near: Near, ground_ms: Array, satellites: Array, items: Array) -> Fetches:
    """`ground_ms` [satellite] is the round trip to the origin by the nearest gateway, without queueing.

    The items are in `holders` already. They are hidden meanwhile, or two neighbours could fetch one from each other.
    """
    fetches = no_fetches(len(items), 2)
    _toggle(holders, satellites, items)
    for i in range(len(items)):
        _from_elsewhere(holders, near, ground_ms, satellites[i], items[i], fetches, i)
    _toggle(holders, satellites, items)
    return fetches


@compiled_leaf
def _toggle(holders: Array, satellites: Array, items: Array) -> None:
    for i, satellite in enumerate(satellites):
        holders[items[i], satellite >> 6] ^= np.uint64(1) << np.uint64(satellite & 63)


@compiled
def serve(slot: Slot, stores: Stores, near: Near, ground_ms: Array, scheme: int, sketch: Sketch, clock: int) -> Fetches:
    """Under any scheme but StarCDN. `clock` is the number of requests before this slot's."""
    fetches, holders = no_fetches(len(slot.item), 2), stores.holders
    for request, here in enumerate(slot.satellite):
        if here >= 0:
            item = slot.item[request]
            if holds(holders, item, here):
                fetches.source[request] = here
            else:
                _from_elsewhere(holders, near, ground_ms, here, item, fetches, request)
            if scheme != AGENT and fetches.source[request] != NOWHERE:
                note_request(stores, sketch, scheme == TINYLFU, here, item, clock + request)
    return fetches
