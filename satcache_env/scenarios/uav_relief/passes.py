"""The satellites that pass over the area, and the one that serves it at each moment.

The terminals stay with a satellite until it sinks below the mask, and then change to the highest.
"""

import math
import warnings
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.files.version import version_of
from satcache_env.orbits.ground import ground_positions, sight
from satcache_env.orbits.propagate import EARTH_RADIUS_KM, footprint_rad, period_s, propagate
from satcache_env.orbits.recover import main_shells
from satcache_env.orbits.shell import Shell, walker
from satcache_env.scenarios.uav_relief.config import Config

SAMPLE_S = 10
CHUNK = 60  # samples for which the satellites that may come into view are picked together
START_WITHIN_S = 6000  # the seed picks an episode's start within about one orbit
OVERHEAD_SNR = 10.0  # of the beam; it falls with the square of the range
NO_SATELLITE = -1
EARTH_RAD_PER_S = 7.3e-5


class Passes(NamedTuple):
    """Each is [sample], and says nothing where there is no satellite."""

    satellite: Array  # its number, or NO_SATELLITE
    elevation_deg: Array
    azimuth_deg: Array  # clockwise from north
    range_km: Array
    rate_share: Array  # of the rate from overhead; 0 with no satellite


class _Constellation(NamedTuple):
    orbits: Path | None
    version: tuple[int, ...]  # of that file
    satellites: int
    planes: int
    altitude_km: float
    inclination_deg: float

    def shells(self) -> tuple[Shell, ...]:
        if self.orbits:
            with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # `passes_over` gives them
                return main_shells(self.orbits)
        per_plane = self.satellites // self.planes
        phasing = 1 % self.planes
        return (walker("delta", self.planes, per_plane, self.inclination_deg, period_s(self.altitude_km), phasing),)


def passes_over(config: Config, place_deg: tuple[float, float], episode_s: float) -> Passes:
    """For an episode of this length, whenever it starts."""
    version: tuple[int, ...] = ()
    if config.orbits:
        main_shells(config.orbits)
        version = version_of(config.orbits)
    walker_shell = config.satellites, config.planes, config.altitude_km, config.inclination_deg
    chunks = math.ceil((START_WITHIN_S + episode_s) / (SAMPLE_S * CHUNK)) + 1
    passes = _passes(
        _Constellation(config.orbits, version, *walker_shell), place_deg, config.elevation_mask_deg, chunks
    )
    if (passes.satellite == NO_SATELLITE).all():
        raise SatCacheError(
            f"no satellite rises above {config.elevation_mask_deg:g}° at latitude {place_deg[0]:g}; "
            "change the place or the orbits, or lower elevation_mask_deg"
        )
    return passes


@lru_cache(maxsize=8)
def _passes(constellation: _Constellation, place_deg: tuple[float, float], mask_deg: float, chunks: int) -> Passes:
    shells = constellation.shells()
    satellites = [satellite for shell in shells for satellite in shell.satellites]
    altitudes_km = np.repeat([shell.altitude_km for shell in shells], [len(shell) for shell in shells])
    turning_rad_per_s = 2 * np.pi / period_s(altitudes_km.min()) + EARTH_RAD_PER_S
    reach_rad = footprint_rad(1.1 * altitudes_km.max(), mask_deg) + turning_rad_per_s * SAMPLE_S * CHUNK / 2 + 0.02
    start_jd = shells[0].start_jd
    samples = chunks * CHUNK
    passes = Passes(np.full(samples, NO_SATELLITE), *np.zeros((4, samples)))
    serving = NO_SATELLITE
    for first in range(0, samples, CHUNK):
        seconds = SAMPLE_S * np.arange(first, first + CHUNK, dtype=float)
        ground, up = ground_positions(np.array([place_deg]), start_jd, seconds)
        midway = propagate(satellites, start_jd, seconds[[CHUNK // 2]], lost_is_error=False)[0][0]
        cosines = midway @ up[CHUNK // 2, 0] / np.linalg.norm(midway, axis=1)
        near = np.flatnonzero(cosines > math.cos(min(reach_rad, math.pi)))
        if not len(near):
            continue
        positions = propagate([satellites[number] for number in near], start_jd, seconds, lost_is_error=False)[0]
        range_km, elevation_deg = (values[:, 0] for values in sight(positions, ground, up))
        for moment in range(CHUNK):
            in_view = np.flatnonzero(elevation_deg[moment] >= mask_deg)
            if not len(in_view):
                serving = NO_SATELLITE
                continue
            kept = in_view[near[in_view] == serving]
            chosen = kept[0] if len(kept) else in_view[elevation_deg[moment, in_view].argmax()]
            serving = near[chosen]
            sample = first + moment
            passes.satellite[sample] = serving
            passes.elevation_deg[sample] = elevation_deg[moment, chosen]
            passes.azimuth_deg[sample] = _azimuth_deg(positions[moment, chosen] - ground[moment, 0], up[moment, 0])
            passes.range_km[sample] = range_km[moment, chosen]
            passes.rate_share[sample] = rate_share(altitudes_km[serving], elevation_deg[moment, chosen])
    return passes


def rate_share(altitude_km: float, elevation_deg: float) -> float:
    """Shannon's rate at this elevation, over that from overhead."""
    rise_km = EARTH_RADIUS_KM * math.sin(math.radians(elevation_deg))
    range_km = math.sqrt(rise_km**2 + altitude_km * (2 * EARTH_RADIUS_KM + altitude_km)) - rise_km
    return math.log1p(OVERHEAD_SNR * (altitude_km / range_km) ** 2) / math.log1p(OVERHEAD_SNR)


def _azimuth_deg(towards: Array, up: Array) -> float:
    x, y, z = up
    eastward = x * towards[1] - y * towards[0]
    northward = towards[2] - z * (towards @ up)
    return math.degrees(math.atan2(eastward, northward)) % 360
