"""What a satellite sees of each gateway and item. The arguments of these functions are all that it knows."""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.caching.store import holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf, index
from satcache_env.kernels.logarithm import log
from satcache_env.kernels.prefetch import prefetch_cell, prefetch_rows
from satcache_env.scenarios.leo_cdn.config import UNITS
from satcache_env.scenarios.leo_cdn.network import ROUTES, Near, Routes
from satcache_env.scenarios.leo_cdn.window import Rows

OWN_RATES = ("rate_now", "rate_2min", "rate_10min", "rate_75min", "rate_day")
NEAR_RATES = ("near_now", "near_2min", "near_10min", "near_75min")
RATES = OWN_RATES + NEAR_RATES
HOLDERS = ("held_in_plane", "held_sideways", "held_two_hops", "holder_delay")
ROUTE = ("distance", "load_last", "load_mid", "load_slow", "last_share", "own_load")
FEATURES = (
    "valid",
    "gateway",
    "cached",
    "prefetch",
    "size",
    "tokens",
    "empty",
    "ground_delay",
    *RATES,
    *HOLDERS,
    *ROUTE,
)
VALID = FEATURES.index("valid")
GATEWAY = FEATURES.index("gateway")
CACHED = FEATURES.index("cached")
PREFETCH = FEATURES.index("prefetch")
SIZE = FEATURES.index("size")
TOKENS = FEATURES.index("tokens")
EMPTY = FEATURES.index("empty")
GROUND_DELAY = FEATURES.index("ground_delay")
FIRST_RATE = FEATURES.index(RATES[0])
FIRST_HELD = FEATURES.index(HOLDERS[0])
HOLDER_DELAY = FEATURES.index("holder_delay")
DISTANCE = FEATURES.index("distance")
FIRST_LOAD = FEATURES.index("load_last")
LAST_SHARE = FEATURES.index("last_share")
OWN_LOAD = FEATURES.index("own_load")

RATE_FLOOR = 4e-4  # requests a minute; a rate feature is a logarithm between these two
RATE_CEILING = 400.0
LOG_RANGE = math.log1p(RATE_CEILING / RATE_FLOOR)
HALF_DELAY_MS = 50.0  # at these two values, features of the form x / (x + half) are 0.5
HALF_OWN_LOAD = 0.1
NEIGHBOURS = (2, 2, 8)  # of each kind, in a grid


class LocalState(NamedTuple):
    """What each satellite knows of itself; each is [satellite]."""

    tokens: Array  # as a share of the bucket; 0 while it is in debt
    empty: Array  # the space that it may still fill for nothing, as a share of the cache
    ground_ms: Array  # what it expects of a miss through its nearest gateway
    last_gateways: Array  # [satellite, route]: those of every slot of the last minute
    last_split: Array  # [satellite, route]: their shares of that minute
    last_ground: Array  # its traffic through them in a slot of that minute


def rate_of(feature: Array) -> Array:
    """The requests a minute that a rate feature stands for."""
    return (np.exp(feature * LOG_RANGE) - 1) * RATE_FLOOR


def odds(feature: Array) -> Array:
    """x / half, from a feature of the form x / (x + half)."""
    return feature / (1.000001 - feature)


@compiled
def with_neighbours(forecast: Array, near: Near, ground_ms: Array) -> Array:
    """[satellite, region, rate]: its own forecasts, then the sums of its neighbours' for all horizons but the last.

    Each neighbour counts by the share of its delay to the origin that this satellite's cache would spare it.
    """
    count, horizons, regions = forecast.shape
    both = np.empty((count, regions, 2 * horizons - 1), np.float32)
    flat = forecast.reshape(count, -1)
    sums = np.empty((horizons - 1) * regions, np.float32)
    for here in range(count):
        sums[:] = 0
        for i in range(near.found[here]):
            other = near.satellite[here, i]
            weight = np.float32(max(1 - near.ms[here, i] / ground_ms[other], 0))
            for k in range(len(sums)):
                sums[k] += weight * flat[other, k]
        for region in range(regions):
            for horizon in range(horizons):
                both[here, region, horizon] = forecast[here, horizon, region]
            for horizon in range(horizons - 1):
                both[here, region, horizons + horizon] = sums[horizon * regions + region]
    return both


@compiled
def observe_items(
    rows: Rows,
    items: Array,
    sizes: Array,
    holders: Array,
    counts: Array,
    weights: Array,
    near: Near,
    own: LocalState,
    out: Array,
) -> None:
    """A rate is a sum over regions of `counts` [item, region] times `weights` [satellite, region, rate]."""
    width = -(-(rows.end - rows.cached) // 8) * 8  # whole vectors of the processor
    shares = np.zeros((counts.shape[1], width), np.float32)
    rates = np.empty((len(RATES), width), np.float32)
    for here in range(len(items)):
        shown = items[here, rows.cached :]
        following = items[min(here + 1, len(items) - 1), rows.cached :]
        prefetch_rows(counts, following)  # with a large catalogue, waiting for memory would be most of the work
        prefetch_rows(sizes, following)
        for item in following:
            prefetch_cell(holders, item, here >> 6)
        _rates(shown, counts, weights[here], shares, rates)
        _item_rows(rows, here, shown, sizes, holders, rates, near, own, out[here, rows.cached :])


@compiled_leaf
def _rates(items: Array, counts: Array, weights: Array, shares: Array, rates: Array) -> None:
    """The rate features of one satellite's items, into `rates` [rate, row]. `shares` [region, row] is scratch space."""
    f = np.float32
    for row, item in enumerate(items):
        for region in range(len(shares)):
            shares[region, row] = counts[index(max(item, 0)), region]
    for k in range(len(rates)):
        for row in range(rates.shape[1]):
            rates[k, row] = 1
        for region in range(len(shares)):
            weight = weights[region, k] * f(1 / RATE_FLOOR)
            for row in range(rates.shape[1] if weight > 0 else 0):
                rates[k, row] += weight * shares[region, row]
        for row in range(rates.shape[1]):
            rates[k, row] = min(log(rates[k, row]) * f(1 / LOG_RANGE), f(1))


@compiled_leaf
def _item_rows(
    rows: Rows,
    here: int,
    items: Array,
    sizes: Array,
    holders: Array,
    rates: Array,
    near: Near,
    own: LocalState,
    out: Array,
) -> None:
    ground_delay = 1 - HALF_DELAY_MS / (own.ground_ms[here] + HALF_DELAY_MS)
    found = near.found[here]
    neighbours = near.satellite[here]
    kinds = near.kind[here]
    for row, item in enumerate(items):
        if item < 0:
            continue
        out[row, VALID] = 1
        out[row, SIZE] = sizes[item] / (sizes[item] + UNITS)
        out[row, CACHED] = rows.cached + row < rows.missed
        out[row, PREFETCH] = rows.cached + row >= rows.prefetch
        out[row, TOKENS] = own.tokens[here]
        out[row, EMPTY] = own.empty[here]
        out[row, GROUND_DELAY] = ground_delay
        for k in range(len(rates)):
            out[row, FIRST_RATE + k] = rates[k, row]
        held = 0  # a byte of it counts the holders of each kind
        first = found
        for i in range(found - 1, -1, -1):
            holding = holds(holders, item, neighbours[i])
            held = held + (np.int64(holding) << 8 * kinds[i])
            first = i if holding else first
        for kind in range(len(NEIGHBOURS)):
            out[row, FIRST_HELD + kind] = min(((held >> 8 * kind) & 255) / NEIGHBOURS[kind], 1)
        out[row, HOLDER_DELAY] = 1 - HALF_DELAY_MS / (near.ms[here, first] + HALF_DELAY_MS) if held else 1


@compiled_leaf
def observe_gateways(routes: Routes, loads: Array, rates: Array, own: LocalState, out: Array) -> None:
    """`loads` is [time scale, gateway], and `rates` [gateway] their capacities."""
    for here in range(len(out)):
        for row in range(ROUTES):
            gateway = routes.gateway[here, row]
            if gateway < 0:
                break
            further = routes.ms[here, row] - routes.ms[here, 0]
            own_load = own.last_ground[here] / rates[gateway]
            out[here, row, VALID] = out[here, row, GATEWAY] = 1
            out[here, row, GROUND_DELAY] = 1 - HALF_DELAY_MS / (own.ground_ms[here] + HALF_DELAY_MS)
            out[here, row, DISTANCE] = further / (further + HALF_DELAY_MS)
            out[here, row, OWN_LOAD] = own_load / (own_load + HALF_OWN_LOAD)
            for k in range(len(loads)):
                out[here, row, FIRST_LOAD + k] = loads[k, gateway] / (loads[k, gateway] + 1)
            share = 0.0
            for before in range(own.last_gateways.shape[1]):
                if own.last_gateways[here, before] == gateway:
                    share += own.last_split[here, before]
            out[here, row, LAST_SHARE] = min(share, 1)
