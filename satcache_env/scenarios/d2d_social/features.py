"""What a station sees of each candidate."""

import math

import numpy as np

from satcache_env.caching.store import holds
from satcache_env.caching.window import Window
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.d2d_social.digests import Digest

DEMAND = (
    *("fast_here", "mid_here", "slow_here", "fast_cell", "mid_cell", "slow_cell"),
    *("age", "influence", "liking", "social", "on_devices", "load"),
)
FEATURES = ("valid", "cached", "macro", "covered", *DEMAND)
SHARE_FLOOR = 1e-4  # a rate feature is the log of an item's share of the requests, flattening out below this
HALF_AGE_SLOTS = 50


@compiled
def _log_share(share: float) -> float:
    return min(math.log1p(share / SHARE_FLOOR) / math.log1p(1 / SHARE_FLOOR), 1.0)


@compiled
def demand_features(digest: Digest, items: Array, stations: Array, requests: int) -> Array:
    """[pair, DEMAND], for the users of each station. Station -1 is the whole cell."""
    counts, scales, _, _, age, influence, genres, liking, pull, copies, crowd = digest
    out = np.empty((len(items), 12), np.float32)
    users = crowd.sum()
    for row in range(len(items)):
        item = items[row]
        station = stations[row]
        here = max(crowd[station], 1) if station >= 0 else users
        for k in range(3):
            out[row, k] = _log_share(counts[k, item, station] * scales[k] / requests * users / here)
            out[row, 3 + k] = _log_share(counts[k, item, -1] * scales[k] / requests)
        liked = 0.0
        for category in range(genres.shape[1]):
            liked += genres[item, category] * (liking[station, category] if station >= 0 else 1.0)
        out[row, 6] = age[item] / (age[item] + HALF_AGE_SLOTS)
        out[row, 7] = influence[item] / (influence[item] + 1)
        out[row, 8] = liked / (liked + 1)
        out[row, 9] = pull[item, station] / (pull[item, station] + 0.01 * here)
        out[row, 10] = copies[item, station] / (copies[item, station] + 0.05 * here)
        out[row, 11] = here / users
    return out


@compiled
def observe(window: Window, holders: Array, digest: Digest, requests: int) -> Array:
    """[station, C, D] float32, all zero for padding. The macro serves everyone: its `here` is the whole cell."""
    out = np.zeros((*window.items.shape, 16), np.float32)
    crowd = digest.crowd
    for station in range(len(out)):
        items = window.items[station, : window.shown[station]]
        out[station, : len(items), 4:] = demand_features(digest, items, np.full(len(items), station or -1), requests)
        for place, item in enumerate(items):
            covered = 0  # users who could get the item from the other tier
            for other in range(1, len(out)) if station == 0 else range(1):
                covered += holds(holders, item, other) * (crowd[other] if station == 0 else crowd.sum())
            out[station, place, 0] = 1
            out[station, place, 1] = place < window.cached[station]
            out[station, place, 2] = station == 0
            out[station, place, 3] = covered / crowd.sum()
    return out
