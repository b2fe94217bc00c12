"""Satellites as SGP4 elements, and their positions over time."""

import math
from collections.abc import Sequence

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.earth_gravity import wgs72
from skyfield.api import load
from skyfield.constants import DAY_S

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError

EARTH_RADIUS_KM: float = wgs72.radiusearthkm
LIGHT_KM_PER_MS = 299.792458
EPOCH_JD = float(load.timescale(builtin=True).ut1(2000, 1, 1).ut1)  # of every synthetic constellation
_SGP4_DAY_ZERO_JD = 2433281.5


def period_s(altitude_km: float) -> float:
    return 2 * math.pi * math.sqrt((EARTH_RADIUS_KM + altitude_km) ** 3 / wgs72.mu)


def footprint_rad(altitude_km: float, elevation_deg: float) -> float:
    """The angle at the Earth's centre from below a satellite to where it is seen at this elevation."""
    elevation = math.radians(elevation_deg)
    return math.acos(EARTH_RADIUS_KM / (EARTH_RADIUS_KM + altitude_km) * math.cos(elevation)) - elevation


def circular(period: float, inclination_deg: float, node_rad: float, anomaly_rad: float) -> Satrec:
    """A satellite on a circular orbit with no drag. `period` is in seconds."""
    satellite = Satrec()
    motion = 2 * math.pi / period * 60
    inclination = math.radians(inclination_deg)
    days = EPOCH_JD - _SGP4_DAY_ZERO_JD
    satellite.sgp4init(WGS72, "i", 0, days, 0.0, 0.0, 0.0, 1e-7, 0.0, inclination, anomaly_rad, motion, node_rad)
    return satellite


def propagate(satellites: Sequence[Satrec], start_jd: float, seconds: Array) -> tuple[Array, Array]:
    """Positions in km and velocities in km/s, each [time, satellite, 3], in SGP4's inertial frame (TEME)."""
    errors, position, velocity = SatrecArray(satellites).sgp4(np.full(len(seconds), start_jd), seconds / DAY_S)
    if errors.any():
        raise SatCacheError("a satellite falls out of orbit during the episode; use a higher orbit or a shorter run")
    return np.ascontiguousarray(position.swapaxes(0, 1)), np.ascontiguousarray(velocity.swapaxes(0, 1))
