"""What a satellite sees of each candidate."""

import math

import numpy as np

from satcache_env.core.arrays import Array, compiled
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


def log_share(rate: Array, config: Config) -> Array:
    """Requests a slot at one satellite, as a feature in [0, 1]. Overwrites `rate`."""
    rate *= config.satellites / config.requests_per_slot / SHARE_FLOOR
    rate += 1
    np.log(rate, out=rate)
    rate *= 1 / _LOG_RANGE
    return np.minimum(rate, 1, out=rate)


def share(feature: Array) -> Array:
    """The share of a satellite's requests that a rate feature stands for."""
    return np.expm1(feature * _LOG_RANGE) * SHARE_FLOOR


def observe(config: Config, window: Window, holders: Array, counts: Counts, readout: Readout) -> Array:
    """[satellite, C, D] float32, all zero for padding."""
    rates = log_share(_candidate_rates(window, counts, readout), config)  # NumPy's logarithm is vectorised
    return _assemble(window, holders, counts, rates, config.chunk)


@compiled
def _candidate_rates(window: Window, counts: Counts, readout: Readout) -> Array:
    """[candidate that is not padding, RATES], in requests a slot."""
    by_satellite, by_zone, last, _ = counts
    ring, rates, row = len(window.shown), np.empty((window.shown.sum(), RATES), np.float32), 0
    for here in range(ring):
        items, near = window.items[here, : window.shown[here]], (here, (here + 1) % ring, (here - 1) % ring)
        zones = (readout.zone[near[0]], readout.zone[near[1]], readout.zone[near[2]])
        past = (readout.past[near[0]], readout.past[near[1]], readout.past[near[2]])
        for place in range(len(items)):
            item, soon = items[place], items[min(place + LOOK_AHEAD, len(items) - 1)]
            prefetch_row(by_satellite, soon)
            prefetch_row(by_zone, soon)
            prefetch_row(last, soon)
            for k in range(3):
                left, right = by_zone[item, zones[k]], by_zone[item, zones[k] + 1 if zones[k] + 1 < ring else 0]
                rates[row, k] = by_satellite[item, near[k]] * readout.satellite_scale
                rates[row, 3 + k] = (left + past[k] * (right - left)) * readout.zone_scale
            rates[row, 6] = by_zone[item, ring] * (readout.zone_scale / ring)
            row += 1
    return rates


@compiled
def _assemble(window: Window, holders: Array, counts: Counts, rates: Array, largest: int) -> Array:
    ring, candidates = window.items.shape
    out, row = np.zeros((ring, candidates, 6 + RATES), np.float32), 0
    for here in range(ring):
        for place in range(window.shown[here]):
            item = window.items[here, place]
            requests_since = (counts.received[here] - np.int64(counts.last[item, here])) & 0xFFFFFFFF
            ahead, behind = hops_to_others(holders[item, 0], here, ring)
            out[here, place, 0] = 1
            out[here, place, 1] = place < window.cached[here]
            out[here, place, 2] = window.sizes[here, place] / largest
            out[here, place, 3] = 100 / (100 + requests_since)
            out[here, place, 4] = ahead / ring
            out[here, place, 5] = behind / ring
            for k in range(RATES):
                out[here, place, 6 + k] = rates[row, k]
            row += 1
    return out
