"""Where a request finds its item: in the cache that receives it, in a neighbour's, or at the origin."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from satcache_env.caching.store import holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, plain_or_compiled

# Where an item is found, if not at a place among the node's neighbours
HERE = -1
MISSED = -2
UNSERVED = -3

MissDelay = Callable[[int, int, int], float]  # from a node, where it found an item, and the size: the ms that this adds


class Topology(NamedTuple):
    neighbours: Array  # [node, neighbour] int32: the caches that it asks after a miss, in order
    has_origin: Array  # [node] bool: whether it can fetch what none of them holds
    parent: Array  # [node] int32: a cache that receives its misses as requests of its own, or -1


class Arrivals(NamedTuple):
    """Requests in time order. Each is int32 [request]."""

    node: Array  # or -1 if none receives it
    item: Array
    reach: Array  # how many of the node's neighbours it may ask


def topology_of(neighbours: Array, has_origin: Array | None = None, parent: Array | None = None) -> Topology:
    """By default every node reaches the origin, and none has a parent."""
    nodes = len(neighbours)
    return Topology(
        np.ascontiguousarray(neighbours, np.int32),
        np.ones(nodes, bool) if has_origin is None else has_origin,
        np.full(nodes, -1, np.int32) if parent is None else parent.astype(np.int32),
    )


def arrivals_of(nodes: Array, items: Array, reach: Array) -> Arrivals:
    return Arrivals(*(np.ascontiguousarray(part, np.int32) for part in (nodes, items, reach)))


@plain_or_compiled
def find_holder(holders: Array, topology: Topology, node: int, item: int, reach: int) -> int:
    if node < 0:
        return UNSERVED
    if holds(holders, item, node):
        return HERE
    for neighbour in range(reach):
        if holds(holders, item, topology.neighbours[node, neighbour]):
            return neighbour
    return MISSED if topology.has_origin[node] else UNSERVED


@compiled
def look_up(holders: Array, topology: Topology, arrivals: Arrivals) -> Array:
    """Where each request finds its item, [request], in caches that do not change meanwhile."""
    found = np.empty(len(arrivals.item), np.int32)
    for request, item in enumerate(arrivals.item):
        found[request] = find_holder(holders, topology, arrivals.node[request], item, arrivals.reach[request])
    return found
