"""A request's delay, which is the sum of its causes."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.audience import Slot
from satcache_env.scenarios.leo_cdn.service import Fetches
from satcache_env.scenarios.leo_cdn.tiers import NOWHERE, ORIGIN


class Delays(NamedTuple):
    """Each is [request], in ms."""

    radio: Array  # between the user and the access satellite
    path: Array  # over laser links, and through a gateway as far as its PoP
    queueing: Array  # at those links, at the gateway, and on the downlink
    origin: Array  # beyond the PoP
    drops: Array  # the timeout of a request that was dropped, or had no path

    def total(self) -> Array:
        return self.radio + self.path + self.queueing + self.origin + self.drops


class Prices(NamedTuple):
    """What each part of a way adds in this slot, in ms. A satellite's routes count by their shares of its split."""

    link_wait: Array  # [link]
    route: Array  # [satellite]
    route_wait: Array  # [satellite]
    downlink_wait: Array  # [satellite]
    beyond_the_pop: Array  # [tier]
    timeout: float


@compiled
def delays_of(slot: Slot, fetches: Fetches, dropped: Array, prices: Prices) -> Delays:
    radio, path, queueing, origin, drops = np.zeros((5, len(dropped)))
    for i, tier in enumerate(fetches.tier):
        if tier == NOWHERE:
            drops[i] = prices.timeout
            continue
        radio[i] = slot.access_ms[i]
        path[i] = fetches.ms[i]
        queueing[i] = prices.downlink_wait[slot.satellite[i]]
        for hop in range(fetches.links.shape[1]):
            if fetches.links[i, hop] >= 0:
                queueing[i] += prices.link_wait[fetches.links[i, hop]]
        if tier >= ORIGIN:
            path[i] += prices.route[fetches.server[i]]
            queueing[i] += prices.route_wait[fetches.server[i]]
            origin[i] = prices.beyond_the_pop[tier]
        if dropped[i]:  # a user waits for two timeouts at most
            left = 2 * prices.timeout - (radio[i] + path[i] + queueing[i] + origin[i])
            drops[i] = min(max(left, 0), prices.timeout)
    return Delays(radio, path, queueing, origin, drops)
