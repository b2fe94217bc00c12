"""What a satellite sees of each candidate."""

import math

import numpy as np

from satcache_env.core.arrays import Array, compiled, index
from satcache_env.core.caches import Window
from satcache_env.core.prefetch import LOOK_AHEAD, prefetch_row
from satcache_env.core.transpose import transpose
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.digests import Counts, Weights, zones_below
from satcache_env.scenarios.soc_video.service import hops_to_others

FEATURES = (
    *("valid", "cached", "size", "recency", "hops_ahead", "hops_behind"),
    *("rate_here", "rate_ahead", "rate_behind", "zone_here", "zone_ahead", "zone_behind", "rate_street"),
)
RATES = 7  # the last features
SHARE_FLOOR = 1e-5  # a rate feature is the log of an item's share of the requests, flattening out below this
_LOG_RANGE = math.log1p(1 / SHARE_FLOOR)
# What is read of an item. For here, ahead and behind: the satellite's count, and those of the zones it is between.
_PASSED, _COMING, _STREET, _LAST, _READS = 3, 6, 9, 10, 11


def per_request(config: Config) -> float:
    return config.satellites / config.requests_per_slot / SHARE_FLOOR


def log_share(rate: Array, config: Config) -> Array:
    """Requests a slot at one satellite, as a feature in [0, 1]. Overwrites `rate`."""
    rate *= per_request(config)
    rate += 1
    np.log(rate, out=rate)
    rate *= 1 / _LOG_RANGE
    return np.minimum(rate, 1, out=rate)


def share(feature: Array) -> Array:
    """The share of a satellite's requests that a rate feature stands for."""
    return np.expm1(feature * _LOG_RANGE) * SHARE_FLOOR


@compiled
def measure(
    window: Window, holders: Array, counts: Counts, weights: Weights, positions: Array, largest: int, scale: float
) -> Array:
    """[feature, candidate that is not padding], with the rates as `log_share` has them before its logarithm.

    Reading the tables is kept apart from the arithmetic, and each feature has its own loop, so that these vectorise.
    """
    f, ring, (zone, past) = np.float32, len(positions), zones_below(positions)
    columns, first = np.empty((len(FEATURES), window.shown.sum()), f), index(0)
    masks, read = np.empty(window.shown.max(), np.uint64), np.empty((_READS, window.shown.max()), f)
    wanted, last = np.empty(_READS, index), read.view(np.uint32)[_LAST]
    for here in range(ring):
        count, cached, received = index(window.shown[here]), window.cached[here], counts.received[here]
        near = here, (here + 1) % ring, (here - 1) % ring
        for k in range(3):
            wanted[k], wanted[_PASSED + k] = near[k], ring + zone[near[k]]
            wanted[_COMING + k] = ring + (zone[near[k]] + 1) % ring
        wanted[_STREET], wanted[_LAST] = 2 * ring, 2 * ring + 1 + here
        _read(counts.table, holders, window.items[here, :count], wanted, read, masks)

        for i in range(count):
            columns[0, first + i], columns[1, first + i] = 1, np.int64(i) < cached
        for i in range(count):
            columns[2, first + i] = f(window.sizes[here, i]) / f(largest)
        for i in range(count):
            columns[3, first + i] = 100 / (100 + ((received - np.int64(last[i])) & 0xFFFFFFFF))
        for i in range(count):
            ahead, behind = hops_to_others(masks[i], here, ring)
            columns[4, first + i], columns[5, first + i] = f(ahead) / f(ring), f(behind) / f(ring)
        for k in range(3):
            between = past[near[k]]
            for i in range(count):
                columns[6 + k, first + i] = f(read[k, i] * weights.satellite_scale) * f(scale) + f(1)
            for i in range(count):
                below = read[_PASSED + k, i] + between * (read[_COMING + k, i] - read[_PASSED + k, i])
                columns[9 + k, first + i] = f(below * weights.zone_scale) * f(scale) + f(1)
        for i in range(count):
            columns[12, first + i] = f(read[_STREET, i] * (weights.zone_scale / ring)) * f(scale) + f(1)
        first += count
    return columns


@compiled
def _read(table: Array, holders: Array, items: Array, wanted: Array, read: Array, masks: Array) -> None:
    """The `wanted` columns of these items' rows, into `read` [column, item]. Their holders go into `masks`."""
    words, into = table.view(np.uint32), read.view(np.uint32)
    for i in range(len(items)):
        prefetch_row(table, items[index(min(i + LOOK_AHEAD, len(items) - 1))])
        row, masks[i] = words[index(items[i])], holders[index(items[i]), 0]
        for k in range(_READS):
            into[k, i] = row[wanted[k]]


def observe(columns: Array, shown: Array, out: Array) -> Array:
    """Turn what `measure` gave into observations [satellite, C, D], all zero for padding."""
    np.log(columns[-RATES:], out=columns[-RATES:])  # NumPy's logarithm is vectorised, and Numba's is not
    _spread(columns, shown, out)
    return out


@compiled
def _spread(columns: Array, shown: Array, out: Array) -> None:
    logs, first = columns[-RATES:].reshape(-1), 0
    for i in range(len(logs)):
        logs[i] = min(logs[i] * np.float32(1 / _LOG_RANGE), np.float32(1))
    for here in range(len(out)):
        transpose(columns, first, out[here, : shown[here]])
        out[here, shown[here] :].reshape(-1)[:] = 0
        first += shown[here]
