"""What a satellite sees of each candidate."""

import math

import numpy as np

from satcache_env.caching.window import Window
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, index
from satcache_env.kernels.logarithm import log
from satcache_env.kernels.prefetch import LOOK_AHEAD, prefetch_row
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
_PASSED = 3
_COMING = 6
_STREET = 9
_LAST = 10
_READS = 11


def per_request(config: Config) -> float:
    return config.satellites / config.requests_per_slot / SHARE_FLOOR


@compiled
def log_share(rates: Array, scale: float) -> None:
    """Turn a line of requests a slot at one satellite into features in [0, 1], in place. `scale` is `per_request`."""
    f = np.float32
    for i in range(len(rates)):
        rates[i] = min(log(rates[i] * f(scale) + f(1)) * f(1 / _LOG_RANGE), f(1))


def share(feature: Array) -> Array:
    """The share of a satellite's requests that a rate feature stands for."""
    return np.expm1(feature * _LOG_RANGE) * SHARE_FLOOR


@compiled
def observe(
    window: Window, holders: Array, counts: Counts, weights: Weights, at: Array, largest: int, scale: float, out: Array
) -> None:
    """Write the observations into `out` [satellite, C, D], all zero for padding. `at` is the satellites' positions.

    Reading the tables is kept apart from the arithmetic, and each feature has its own loop, so that these vectorise.
    """
    f = np.float32
    ring = len(at)
    zone, past = zones_below(at)
    most = window.shown.max()
    columns = np.empty((len(FEATURES), most), f)
    masks = np.empty(most, np.uint64)
    read = np.empty((_READS, most), f)
    wanted = np.empty(_READS, index)
    last = read.view(np.uint32)[_LAST]
    for here in range(ring):
        count = window.shown[here]
        cached = window.cached[here]
        received = np.uint32(counts.received[here])
        near = here, (here + 1) % ring, (here - 1) % ring
        for k in range(3):
            wanted[k] = near[k]
            wanted[_PASSED + k] = ring + zone[near[k]]
            wanted[_COMING + k] = ring + (zone[near[k]] + 1) % ring
        wanted[_STREET] = 2 * ring
        wanted[_LAST] = 2 * ring + 1 + here
        _read(counts.table, holders, window.items[here, :count], wanted, read, masks)

        for i in range(count):
            columns[0, i] = 1
            columns[1, i] = i < cached
        for i in range(count):
            columns[2, i] = f(window.sizes[here, i]) / f(largest)
        for i in range(count):
            columns[3, i] = f(100) / (f(100) + f(np.uint32(received - last[i])))
        for i in range(count):
            ahead, behind = hops_to_others(masks[i], here, ring)
            columns[4, i] = f(np.int32(ahead)) / f(ring)
            columns[5, i] = f(np.int32(behind)) / f(ring)
        for k in range(3):
            between = f(past[near[k]])
            for i in range(count):
                columns[6 + k, i] = read[k, i] * f(weights.satellite_scale)
            for i in range(count):
                below = read[_PASSED + k, i] + between * (read[_COMING + k, i] - read[_PASSED + k, i])
                columns[9 + k, i] = below * f(weights.zone_scale)
        for i in range(count):
            columns[12, i] = read[_STREET, i] * f(weights.zone_scale / ring)
        for k in range(len(FEATURES) - RATES, len(FEATURES)):
            log_share(columns[k, :count], scale)
        _transpose(columns, out[here, :count])
        out[here, count:].reshape(-1)[:] = 0


@compiled
def _transpose(columns: Array, rows: Array) -> None:
    for row in range(len(rows)):
        for k in range(len(FEATURES)):
            rows[index(row), k] = columns[k, index(row)]


@compiled
def _read(table: Array, holders: Array, items: Array, wanted: Array, read: Array, masks: Array) -> None:
    """The `wanted` columns of these items' rows, into `read` [column, item]. Their holders go into `masks`."""
    words = table.view(np.uint32)
    into = read.view(np.uint32)
    for i in range(len(items)):
        prefetch_row(table, items[index(min(i + LOOK_AHEAD, len(items) - 1))])
        row = words[index(items[i])]
        masks[i] = holders[index(items[i]), 0]
        for k in range(_READS):
            into[k, i] = row[wanted[k]]
