"""Flooding in leo_cdn: each satellite passes on the newest plan that it has from every other, one link in each round.

A plan is the traffic that a satellite means to send to each of its gateways.
"""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.interface import ROUTES


class Hearing(NamedTuple):
    """The pairs of routes to one gateway whose satellites are within reach. Route `ROUTES * s + k` is satellite s's."""

    sender: Array
    receiver: Array
    links: Array  # between the two satellites, and so the rounds that a plan takes to arrive


def plans_in_a_message(rounds: int) -> float:
    """On average over the rounds. In a full grid, 4 d satellites are d links away, and are heard of after d rounds."""
    plans = [1 + sum(4 * links for links in range(finished + 1)) for finished in range(rounds)]
    return sum(plans) / max(rounds, 1)


def who_hears(edge_index: Array, gateways: Array, rounds: int) -> Hearing:
    """`gateways` [satellite, route] names each route's, and is 0 where there is no route."""
    first_link = np.searchsorted(edge_index[0], np.arange(len(gateways) + 1))
    return Hearing(*_search(first_link, edge_index[1], np.ascontiguousarray(gateways), rounds).T.copy())


@compiled
def _search(first_link: Array, linked: Array, gateways: Array, rounds: int) -> Array:
    """[pair, 3]: a breadth-first search from each satellite."""
    pairs = [(0, 0, 0)][:0]
    found_by = np.full(len(gateways), -1)
    queue = np.empty(len(gateways), np.int64)
    links = np.empty(len(gateways), np.int64)
    for receiver in range(len(gateways)):
        found_by[receiver] = receiver
        queue[0] = receiver
        links[receiver] = 0
        head = 0
        tail = 1
        while head < tail and links[queue[head]] < rounds:
            relay = queue[head]
            head += 1
            for sender in linked[first_link[relay] : first_link[relay + 1]]:
                if found_by[sender] != receiver:
                    found_by[sender] = receiver
                    links[sender] = links[relay] + 1
                    queue[tail] = sender
                    tail += 1
        for sender in queue[1:tail]:
            for sent in range(ROUTES):
                for received in range(ROUTES):
                    if 0 < gateways[sender, sent] == gateways[receiver, received]:
                        pairs.append((ROUTES * sender + sent, ROUTES * receiver + received, links[sender]))
    table = np.empty((len(pairs), 3), np.int64)
    for row, pair in enumerate(pairs):
        table[row] = pair
    return table
