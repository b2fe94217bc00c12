"""Satellites as SGP4 elements, and their positions over time."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
from sgp4.api import WGS72, Satrec, SatrecArray
from sgp4.earth_gravity import wgs72
from skyfield.api import load
from skyfield.constants import DAY_S

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning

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


def propagate(
    satellites: Sequence[Satrec], start_jd: float, seconds: Array, lost_is_error: bool = True
) -> tuple[Array, Array]:
    """Positions in km and velocities in km/s, each [time, satellite, 3], in SGP4's inertial frame (TEME).

    A satellite that has decayed is an error, or else has the position NaN.
    """
    errors, position, velocity = SatrecArray(satellites).sgp4(np.full(len(seconds), start_jd), seconds / DAY_S)
    apogee_km = np.array([satellite.alta + 1 for satellite in satellites])[:, None] * EARTH_RADIUS_KM
    lost = (errors != 0) | (np.einsum("stk,stk->st", position, position) > (1.1 * apogee_km) ** 2)  # not all get a code
    if lost.any():
        if lost_is_error:
            raise SatCacheError("a satellite falls out of orbit in the episode; use a higher orbit or a shorter run")
        warnings.warn(
            "satellites fall out of orbit in the episode, and lose their links", SatCacheWarning, stacklevel=2
        )
        position[lost] = np.nan
    return np.ascontiguousarray(position.swapaxes(0, 1)), np.ascontiguousarray(velocity.swapaxes(0, 1))


def orbit_angles(position: Array, velocity: Array) -> tuple[Array, Array]:
    """The ascending node, and the angle flown since crossing it, in radians from −π to π. Inputs are [..., 3]."""
    normal = np.cross(position, velocity)
    node = np.arctan2(normal[..., 0], -normal[..., 1])
    outward = position[..., 0] * np.cos(node) + position[..., 1] * np.sin(node)
    sideways = position[..., 1] * np.cos(node) - position[..., 0] * np.sin(node)
    inclination = np.arctan2(np.hypot(normal[..., 0], normal[..., 1]), normal[..., 2])
    return node, np.arctan2(sideways * np.cos(inclination) + position[..., 2] * np.sin(inclination), outward)
