"""Shortest paths in many snapshots at once: they form one graph, in which no link joins two of them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled


class Trees(NamedTuple):
    """The shortest paths to each root. Both are [root, time, node]."""

    cost: Array  # infinite where there is no path
    toward: Array  # the next node on the way; negative at the root and where there is no path


def shortest_paths(other: Array, link_cost: Array, ground_cost: Array, roots: Array) -> Trees:
    """The nodes are the satellites, then one for the ground. Paths can end on the ground but never cross it.

    `other` and `link_cost` are [time, satellite, 2], as in `Links`; `ground_cost` is [time, satellite]. An infinite
    cost is no link.
    """
    times = len(ground_cost)
    nodes = ground_cost.shape[1] + 1
    graph = csr_array(_rows(other, link_cost, ground_cost), shape=(times * nodes,) * 2)
    first = np.arange(times, dtype=np.int32) * nodes
    trees = Trees(np.empty((len(roots), times, nodes)), np.empty((len(roots), times, nodes), np.int32))
    for i, root in enumerate(roots):
        cost, before, _ = dijkstra(graph, indices=first + root, return_predecessors=True, min_only=True)
        trees.cost[i] = cost.reshape(times, nodes)
        trees.toward[i] = before.reshape(times, nodes) - first[:, None]
    return trees


@compiled
def _rows(other: Array, link_cost: Array, ground_cost: Array) -> tuple[Array, Array, Array]:
    """Compressed sparse rows, with links between satellites both ways, and the ground's outward alone."""
    times, satellites = ground_cost.shape
    edges = 2 * np.isfinite(link_cost).sum() + np.isfinite(ground_cost).sum()
    tails = np.empty(edges, np.int32)
    heads = np.empty(edges, np.int32)
    costs = np.empty(edges)
    count = 0
    for time in range(times):
        first = time * (satellites + 1)
        for a in range(satellites):
            for kind in range(2):
                if np.isfinite(link_cost[time, a, kind]):
                    tails[count] = heads[count + 1] = first + a
                    heads[count] = tails[count + 1] = first + other[time, a, kind]
                    costs[count] = costs[count + 1] = link_cost[time, a, kind]
                    count += 2
            if np.isfinite(ground_cost[time, a]):
                tails[count] = first + satellites
                heads[count] = first + a
                costs[count] = ground_cost[time, a]
                count += 1
    starts = np.zeros(times * (satellites + 1) + 1, np.int32)
    starts[1:] = np.cumsum(np.bincount(tails, minlength=len(starts) - 1))
    free = starts.copy()
    data = np.empty(edges)
    columns = np.empty(edges, np.int32)
    for edge in range(edges):
        data[free[tails[edge]]] = costs[edge]
        columns[free[tails[edge]]] = heads[edge]
        free[tails[edge]] += 1
    return data, columns, starts


@compiled
def betweenness(trees: Trees) -> Array:
    """How many of the trees' paths pass through each node, between their ends."""
    passing = np.zeros(trees.toward.shape[2], np.int64)
    for toward in trees.toward.reshape(-1, len(passing)):
        for node in toward:
            while node >= 0 and toward[node] >= 0:
                passing[node] += 1
                node = toward[node]
    return passing
