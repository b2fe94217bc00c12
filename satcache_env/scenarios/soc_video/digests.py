"""Decayed request rates, by satellite and by zone of the street, which the satellites share after each slot."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array, compiled, index
from satcache_env.core.decay import Decay
from satcache_env.core.prefetch import LOOK_AHEAD, prefetch_row
from satcache_env.scenarios.soc_video.config import Config
from satcache_env.scenarios.soc_video.service import Slot


class Counts(NamedTuple):
    """Views of one table, so that all that is known of an item lies side by side in memory."""

    by_satellite: Array  # [item, satellite] float32, weighted
    by_zone: Array  # [item, zone + 1] float32, weighted; the last column is the whole street
    last: Array  # [item, satellite] uint32: the value of `received` after the item's latest request there
    received: Array  # [satellite]: requests so far


class Readout(NamedTuple):
    """What turns the counts into requests a slot at one satellite, now."""

    satellite_scale: float
    zone_scale: float
    zone: Array  # [satellite]: the zone whose centre the satellite passed last
    past: Array  # [satellite]: how far it is on the way to the next centre, from 0 to 1


class Digests:
    """The street has as many fixed zones as there are satellites. A zone's counts pass to whoever flies over it."""

    def __init__(self, config: Config, items: int) -> None:
        self.table = np.zeros((items, 3 * config.satellites + 1), np.float32)
        self.received = np.zeros(config.satellites, np.int64)
        self.short, self.long = Decay(config.satellite_half_life_slots), Decay(config.street_half_life_slots)

    @cached_property
    def counts(self) -> Counts:
        ring, table = len(self.received), self.table
        return Counts(table[:, :ring], table[:, ring:-ring], table[:, -ring:].view(np.uint32), self.received)

    def __getstate__(self) -> dict[str, Any]:
        """Views would be pickled as copies, and then no longer be of the table."""
        return {key: value for key, value in vars(self).items() if key != "counts"}

    def record(self, slot: Slot) -> None:
        _record(self.counts, slot, self.short.advance(self.counts.by_satellite), self.long.advance(self.counts.by_zone))

    def readout(self, positions: Array) -> Readout:
        return Readout(self.short.scale, self.long.scale, *_zones_below(positions))

    def rates(self, items: Array, positions: Array) -> Array:
        """Requests a slot, [item, satellite, 3]: at the satellite, in the zone below it, and the street's mean."""
        return _rates(self.counts, self.readout(positions), items)


@compiled
def _record(counts: Counts, slot: Slot, short_weight: float, long_weight: float) -> None:
    (start, items, _), (by_satellite, by_zone, last, received) = slot.requests, counts
    street = len(received)
    for satellite in range(len(received)):
        first, number = start[satellite], received[satellite]
        asked, zones = items[first : start[satellite + 1]], slot.zone[first:]
        for i in range(len(asked)):
            prefetch_row(by_satellite, items[index(min(first + i + LOOK_AHEAD, len(items) - 1))])  # of the whole table
            item = index(asked[i])
            last[item, satellite] = number + i + 1
            by_satellite[item, satellite] += short_weight
            by_zone[item, index(zones[i])] += long_weight
            by_zone[item, index(street)] += long_weight
        received[satellite] += len(asked)


@compiled
def _zones_below(positions: Array) -> tuple[Array, Array]:
    zones = len(positions)
    along = (np.arctan2(positions[:, 1], positions[:, 0]) / (2 * np.pi) + 0.5) * zones - 0.5
    return np.floor(along).astype(np.int64) % zones, along - np.floor(along)


@compiled
def _rates(counts: Counts, readout: Readout, items: Array) -> Array:
    ring = len(counts.received)
    rates = np.empty((len(items), ring, 3), np.float32)
    for satellite in range(ring):
        zone, following, past = readout.zone[satellite], (readout.zone[satellite] + 1) % ring, readout.past[satellite]
        for i in range(len(items)):
            below = (1 - past) * counts.by_zone[items[i], zone] + past * counts.by_zone[items[i], following]
            rates[i, satellite, 0] = counts.by_satellite[items[i], satellite] * readout.satellite_scale
            rates[i, satellite, 1] = below * readout.zone_scale
            rates[i, satellite, 2] = counts.by_zone[items[i], ring] * readout.zone_scale / ring
    return rates
