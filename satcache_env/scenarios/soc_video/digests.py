"""Decayed request rates, by satellite and by zone of the street, which the satellites share after each slot."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.decay import Decay
from satcache_env.kernels.jit import compiled, index
from satcache_env.kernels.prefetch import LOOK_AHEAD, prefetch_row
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.service import Slot


class Counts(NamedTuple):
    """All that is known of an item lies in one row of `table`, and so side by side in memory.

    With S satellites, a row has S weighted counts by satellite, S by zone, and one for the whole street. The last S
    columns are uint32: the value of `received` after the item's latest request at each satellite.
    """

    table: Array  # [item, 3 S + 1] float32
    received: Array  # [satellite]: requests so far


class Weights(NamedTuple):
    """What a request of the latest slot adds to a count, and what turns a count into requests a slot."""

    satellite: float
    zone: float
    satellite_scale: float
    zone_scale: float


class Digests:
    """The street has as many fixed zones as there are satellites. A zone's counts pass to whoever flies over it."""

    def __init__(self, config: Config, items: int) -> None:
        ring = config.satellites
        self.counts = Counts(np.zeros((items, 3 * ring + 1), np.float32), np.zeros(ring, np.int64))
        self.short = Decay(config.satellite_half_life_slots)
        self.long = Decay(config.street_half_life_slots)
        self.weights = Weights(0.0, 0.0, 0.0, 0.0)

    def advance(self) -> Weights:
        """Call it before each slot is recorded."""
        table = self.counts.table
        ring = len(self.counts.received)
        adds = self.short.advance(table[:, :ring]), self.long.advance(table[:, ring:-ring])
        self.weights = Weights(*adds, self.short.scale, self.long.scale)
        return self.weights

    def rates(self, items: Array, positions: Array) -> Array:
        """Requests a slot, [item, satellite, 3]: at the satellite, in the zone below it, and the street's mean."""
        return _rates(self.counts.table, self.weights, positions, items)


@compiled
def record(counts: Counts, slot: Slot, weights: Weights) -> None:
    start, items, _ = slot.requests
    table, received = counts
    ring = len(received)
    last = table.view(np.uint32)
    for satellite in range(ring):
        first = start[satellite]
        number = received[satellite]
        asked = items[first : start[satellite + 1]]
        zones = slot.zone[first:]
        for i in range(len(asked)):
            prefetch_row(table, items[index(min(first + i + LOOK_AHEAD, len(items) - 1))])
            item = index(asked[i])
            table[item, index(satellite)] += weights.satellite
            table[item, index(ring + zones[i])] += weights.zone
            table[item, index(2 * ring)] += weights.zone
            last[item, index(2 * ring + 1 + satellite)] = number + i + 1
        received[satellite] += len(asked)


@compiled
def zones_below(positions: Array) -> tuple[Array, Array]:
    """The zone whose centre each satellite passed last, and how far it is on the way to the next, from 0 to 1."""
    zones = len(positions)
    along = (np.arctan2(positions[:, 1], positions[:, 0]) / (2 * np.pi) + 0.5) * zones - 0.5
    return np.floor(along).astype(np.int64) % zones, along - np.floor(along)


@compiled
def _rates(table: Array, weights: Weights, positions: Array, items: Array) -> Array:
    ring = len(positions)
    zones, pasts = zones_below(positions)
    rates = np.empty((len(items), ring, 3), np.float32)
    for satellite in range(ring):
        zone = ring + zones[satellite]
        following = ring + (zones[satellite] + 1) % ring
        past = pasts[satellite]
        for i in range(len(items)):
            below = (1 - past) * table[items[i], zone] + past * table[items[i], following]
            rates[i, satellite, 0] = table[items[i], satellite] * weights.satellite_scale
            rates[i, satellite, 1] = below * weights.zone_scale
            rates[i, satellite, 2] = table[items[i], 2 * ring] * weights.zone_scale / ring
    return rates
