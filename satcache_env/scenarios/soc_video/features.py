"""What a satellite sees of each candidate."""

import math

import numpy as np

from satcache_env.core.arrays import Array, compiled, index
from satcache_env.core.caches import Window
from satcache_env.core.prefetch import LOOK_AHEAD, prefetch_row
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.digests import Counts, Readout
from satcache_env.scenarios.soc_video.service import hops_to_others

FEATURES = (
    *("valid", "cached", "size", "recency", "hops_ahead", "hops_behind"),
    *("rate_here", "rate_ahead", "rate_behind", "zone_here", "zone_ahead", "zone_behind", "rate_street"),
)
RATES = 7  # the last features
SHARE_FLOOR = 1e-5  # a rate feature is the log of an item's share of the requests, flattening out below this
_LOG_RANGE = math.log1p(1 / SHARE_FLOOR)


def _per_request(config: Config) -> float:
    return config.satellites / config.requests_per_slot / SHARE_FLOOR


def log_share(rate: Array, config: Config) -> Array:
    """Requests a slot at one satellite, as a feature in [0, 1]. Overwrites `rate`."""
    rate *= _per_request(config)
    rate += 1
    np.log(rate, out=rate)
    rate *= 1 / _LOG_RANGE
    return np.minimum(rate, 1, out=rate)


def share(feature: Array) -> Array:
    """The share of a satellite's requests that a rate feature stands for."""
    return np.expm1(feature * _LOG_RANGE) * SHARE_FLOOR


def observe(config: Config, window: Window, holders: Array, counts: Counts, readout: Readout) -> Array:
    """[satellite, C, D] float32, all zero for padding."""
    rates = _candidate_rates(window, counts, readout, np.float32(_per_request(config)))
    return _assemble(window, holders, counts, np.log(rates, out=rates), config.chunk)  # NumPy's log is vectorised


@compiled
def _candidate_rates(window: Window, counts: Counts, readout: Readout, per_request: np.float32) -> Array:
    """[candidate that is not padding, RATES]: what `log_share` takes the logarithm of."""
    (by_satellite, by_zone, _, _), (satellite_scale, zone_scale, zone, past) = counts, readout
    ring, rates, row = len(window.shown), np.empty((window.shown.sum(), RATES), np.float32), 0
    for here in range(ring):
        items, own = window.items[here, : window.shown[here]], rates[row:]
        near = np.array([here, (here + 1) % ring, (here - 1) % ring], index)
        left, right, between = zone[near].astype(index), ((zone[near] + 1) % ring).astype(index), past[near]
        for place in range(len(items)):
            prefetch_row(by_satellite, items[index(min(place + LOOK_AHEAD, len(items) - 1))])  # of the whole table
            item = index(items[place])
            for k in range(3):
                behind, ahead = by_zone[item, left[k]], by_zone[item, right[k]]
                own[place, k] = by_satellite[item, near[k]] * satellite_scale
                own[place, 3 + k] = (behind + between[k] * (ahead - behind)) * zone_scale
            own[place, 6] = by_zone[item, index(ring)] * (zone_scale / ring)
        row += len(items)
    flat = rates.reshape(-1)
    for i in range(len(flat)):
        flat[i] = flat[i] * per_request + np.float32(1)
    return rates


@compiled
def _assemble(window: Window, holders: Array, counts: Counts, logs: Array, largest: int) -> Array:
    (items, sizes, cached, shown, _), last, flat = window, counts.last, logs.reshape(-1)
    for i in range(len(flat)):
        flat[i] = min(flat[i] * np.float32(1 / _LOG_RANGE), np.float32(1))
    ring, row = len(items), 0
    out = np.empty((*items.shape, 6 + RATES), np.float32)
    by_hops = (np.arange(ring + 1) / ring).astype(np.float32)
    for here in range(ring):
        own, rates, received, held = out[here], logs[row:], counts.received[here], cached[here]
        for place in range(shown[here]):
            item = index(items[here, place])
            ahead, behind = hops_to_others(holders[item, 0], here, ring)
            own[place, 0], own[place, 1], own[place, 2] = 1, place < held, sizes[here, place] / largest
            own[place, 3] = 100 / (100 + ((received - np.int64(last[item, here])) & 0xFFFFFFFF))
            own[place, 4], own[place, 5] = by_hops[index(ahead)], by_hops[index(behind)]
            for k in range(RATES):
                own[place, 6 + k] = rates[place, k]
        row += shown[here]
        own[shown[here] :].reshape(-1)[:] = 0
    return out
