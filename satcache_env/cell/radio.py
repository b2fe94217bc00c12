"""Path losses in dB, and Shannon's rate."""

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array

NEAREST_M = 1.0  # the laws fail at no distance
LIGHT_M_PER_S = 299_792_458


class Terrain(NamedTuple):
    """From Al-Hourani, Kandeepan and Lardner, "Optimal LAP Altitude for Maximum Coverage"."""

    a: float
    b: float
    clear_db: float  # the loss beyond free space with a line of sight
    blocked_db: float  # and without


TERRAINS = {
    "suburban": Terrain(4.88, 0.43, 0.1, 21),
    "urban": Terrain(9.61, 0.16, 1, 20),
    "dense_urban": Terrain(12.08, 0.11, 1.6, 23),
    "high_rise": Terrain(27.23, 0.08, 2.3, 34),
}


def linear(decibels: Array | float) -> Array:
    return np.power(10.0, np.divide(decibels, 10))


def macro_loss_db(distance_m: Array) -> Array:
    return 15.3 + 37.6 * np.log10(np.maximum(distance_m, NEAREST_M))


def d2d_loss_db(distance_m: Array) -> Array:
    return 28 + 40 * np.log10(np.maximum(distance_m, NEAREST_M))


def air_loss_db(ground_m: Array, height_m: float, carrier_ghz: float, terrain: Terrain) -> Array:
    """Free space plus the terrain's loss, with the two cases of sight averaged as linear gains."""
    elevation_deg = np.degrees(np.arctan2(height_m, ground_m))
    clear = 1 / (1 + terrain.a * np.exp(-terrain.b * (elevation_deg - terrain.a)))
    free_db = 20 * np.log10(4 * np.pi * np.hypot(ground_m, height_m) * carrier_ghz * 1e9 / LIGHT_M_PER_S)
    return free_db - 10 * np.log10(clear * linear(-terrain.clear_db) + (1 - clear) * linear(-terrain.blocked_db))


class Band(NamedTuple):
    mhz: float
    noise_dbm_per_hz: float

    def rate_mbps(self, sharers: Array | int, signal_mw: Array, interference_mw: Array | float = 0.0) -> Array:
        """Each of the sharers has the whole band for an equal part of the time."""
        noise_mw = linear(self.noise_dbm_per_hz) * self.mhz * 1e6
        return self.mhz / np.maximum(sharers, 1) * np.log1p(signal_mw / (noise_mw + interference_mw)) / np.log(2)
