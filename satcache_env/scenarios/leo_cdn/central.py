"""What a controller on the ground knows between two slots. Every array is a copy."""

import copy
from typing import NamedTuple

import numpy as np

from satcache_env.caching.store import Caches, free_space
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.broadcasts import Counts
from satcache_env.scenarios.leo_cdn.config import Config
from satcache_env.scenarios.leo_cdn.constellation import InView
from satcache_env.scenarios.leo_cdn.network import Routes
from satcache_env.scenarios.leo_cdn.scene import Conditions
from satcache_env.scenarios.leo_cdn.stores import allowance
from satcache_env.scenarios.leo_cdn.traffic import Capacities


class KnownItems(NamedTuple):
    """The items in the last request counts."""

    ids: Array  # [item], rising
    sizes: Array  # [item]
    counts: Array  # [item, region]: requests a slot, as a fading mean
    shares: Array  # [item, region]: the same, as a share of the region's requests


class Links(NamedTuple):
    """Whom each satellite can ask. Delays are round trips, without queueing."""

    neighbours: Array  # [satellite, neighbour]: those within `directory_hops`, quickest first; then -1
    ms: Array  # [satellite, neighbour]; then infinite
    ground_ms: Array  # [satellite]: what it expects of a miss through the nearest gateway; infinite if it reaches none


class Space(NamedTuple):
    """In the units of item sizes. Each array is [satellite]."""

    capacity: Array
    room: Array  # the empty space
    free: Array  # the part of it that the free first filling still covers
    tokens: Array  # negative for a debt; it may write while they are above 0
    refill: float  # the tokens that a slot adds
    bucket: float  # the most tokens that a satellite can keep


class Backbone(NamedTuple):
    """The ways from the cities to the gateways in the coming slot."""

    in_view: InView  # the satellites that each city sees
    routes: Routes
    capacities: Capacities


def backbone(now: Conditions, capacities: Capacities) -> Backbone:
    return copy.deepcopy(Backbone(now.moment.view, now.network.routes, capacities))


def known_items(counts: Counts, caches: Caches) -> KnownItems:
    ids = np.flatnonzero(counts.table[:-1] @ np.ones(counts.table.shape[1], np.float32))
    a_slot = counts.table[ids] * (counts.decay.scale / counts.period)
    return KnownItems(ids, caches.size[ids], a_slot, counts.shares(ids))


def links(now: Conditions) -> Links:
    near = now.network.near
    exists = np.arange(near.ms.shape[1]) < near.found[:, None]
    return Links(np.where(exists, near.satellite, -1), np.where(exists, near.ms, np.inf), now.ground_ms.copy())


def space(config: Config, caches: Caches) -> Space:
    refill, bucket = allowance(config)
    return Space(caches.capacity.copy(), caches.room.copy(), free_space(caches), caches.tokens.copy(), refill, bucket)


def cached(caches: Caches) -> Array:
    """[satellite, k]: the items that each holds, padded with -1."""
    stored = caches.stored[:, : caches.filled.max()]
    return np.where(np.arange(stored.shape[1]) < caches.filled[:, None], stored, -1)
