"""The cities and coastlines that ship, and places as unit vectors."""

from pathlib import Path

import numpy as np

from satcache_env.core.arrays import Array

CITIES_FILE, LAND_FILE = (Path(__file__).parent / name for name in ("cities.csv", "land.json"))


def unit_vectors(places_deg: Array) -> Array:
    """[place, 3], on a round Earth, in the frame that turns with it."""
    north, east = np.radians(places_deg).T
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
