"""A request is served by the quickest source that has its item. `held` is [item, agent] bool throughout."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.uav_d2d.sources import Sources

OWN, DEVICE, UAV, BACKHAUL, MACRO = range(5)  # the ways to get an item


@compiled
def serve(sources: Sources, held: Array, asked: Array) -> tuple[Array, Array]:
    """The ms saved and the way taken for each of `asked` [user, request]."""
    start, holder, saving_ms, _, uav, uavs = sources
    saved = np.zeros(asked.shape)
    ways = np.empty(asked.shape, np.int8)
    for user in range(len(asked)):
        for request, item in enumerate(asked[user]):
            ways[user, request] = BACKHAUL if uav[user] >= 0 else MACRO
            for k in range(start[user], start[user + 1]):
                if held[item, holder[k]]:
                    saved[user, request] = saving_ms[k]
                    ways[user, request] = OWN if k == start[user] else UAV if holder[k] < uavs else DEVICE
                    break
    return saved, ways


@compiled
def marginal_savings(sources: Sources, held: Array, rates: Array) -> Array:
    """The ms that each agent saves all users by holding each item, given the others: [item, agent].

    `rates` is requests, [user, item].
    """
    start = sources.start
    holder = sources.holder
    saving_ms = sources.saving_ms
    gains = np.zeros(held.shape)
    for user in range(len(rates)):
        for item in range(len(held)):
            if rates[user, item] == 0:
                continue
            best = second = 0.0
            for k in range(start[user], start[user + 1]):
                if held[item, holder[k]]:
                    best, second = max(best, saving_ms[k]), max(second, min(best, saving_ms[k]))
            for k in range(start[user], start[user + 1]):
                others = second if held[item, holder[k]] and saving_ms[k] == best else best
                gains[item, holder[k]] += rates[user, item] * max(saving_ms[k] - others, 0)
    return gains


def expected_delay(sources: Sources, held: Array, preference: Array) -> float:
    """The mean over users, in ms."""
    saved, _ = serve(sources, held, np.tile(np.arange(len(held), dtype=np.int32), (len(preference), 1)))
    return float((sources.network_ms - (saved * preference).sum(axis=1)).mean())
