"""Places on the ground, which turn with the Earth."""

import numpy as np
from skyfield.sgp4lib import theta_GMST1982

from satcache_env.core.arrays import Array
from satcache_env.orbits.propagate import EARTH_RADIUS_KM

FLATTENING = 1 / 298.26  # WGS72, as in SGP4


def ground_positions(places_deg: Array, start_jd: float, seconds: Array) -> tuple[Array, Array]:
    """Positions in km and unit vectors straight up, each [time, place, 3], in SGP4's frame.

    `places_deg` is [place, 2]: latitude and longitude. UT1 is taken as UTC, which moves a place by under 0.5 km.
    """
    latitude, longitude = np.radians(places_deg).T
    angle = longitude + theta_GMST1982(start_jd, seconds / 86_400)[0][:, None]
    flat = np.cos(latitude)
    z = np.broadcast_to(np.sin(latitude), angle.shape)
    up = np.stack([flat * np.cos(angle), flat * np.sin(angle), z], axis=2)
    squashed = (1 - FLATTENING) ** 2
    radius = EARTH_RADIUS_KM / np.sqrt(1 - (1 - squashed) * np.sin(latitude) ** 2)
    return up * radius[:, None] * [1, 1, squashed], up


def sight(satellites: Array, places: Array, up: Array) -> tuple[Array, Array]:
    """The range in km and the elevation in degrees of each satellite from each place: [time, place, satellite]."""
    across = satellites.swapaxes(1, 2)
    squares = np.einsum("tsk,tsk->ts", satellites, satellites)[:, None] + (places**2).sum(2)[..., None]
    distance = np.sqrt(squares - 2 * places @ across)
    height = up @ across - (up * places).sum(2)[..., None]
    return distance, np.degrees(np.arcsin(np.clip(height / distance, -1, 1)))


def scattered(count: int, max_latitude_deg: float, rng: np.random.Generator) -> Array:
    """[place, 2] in degrees, uniform by area up to a latitude."""
    north, east = rng.uniform(-1, 1, (count, 2)).T
    return np.column_stack([np.degrees(np.arcsin(north * np.sin(np.radians(max_latitude_deg)))), 180 * east])
