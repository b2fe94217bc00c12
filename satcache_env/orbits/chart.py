"""Drawing on a map of longitude and latitude."""

import json
from functools import cache
from typing import Any

import numpy as np
from skyfield.sgp4lib import theta_GMST1982

from satcache_env.core.arrays import Array
from satcache_env.geography.places import LAND_FILE


def below(positions: Array, start_jd: float, seconds: float) -> Array:
    """The longitude and latitude under each position, [n, 2] in degrees."""
    east = np.arctan2(positions[:, 1], positions[:, 0]) - theta_GMST1982(start_jd, seconds / 86_400)[0]
    north = np.arcsin(positions[:, 2] / np.linalg.norm(positions, axis=1))
    return np.column_stack([(np.degrees(east) + 180) % 360 - 180, np.degrees(north)])


def coordinates(vectors: Array) -> Array:
    """The longitude and latitude, [n, 2] in degrees, of vectors in the frame that turns with the Earth."""
    x, y, z = vectors.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def world_map(axes: Any, south: float = -90, north: float = 90) -> None:
    """The land, from Natural Earth, under a graticule."""
    from matplotlib.patches import PathPatch

    graticule(axes)
    axes.add_patch(PathPatch(_land(), facecolor="#ece8df", edgecolor="#a9a69e", linewidth=0.4, zorder=0.5))
    axes.set(ylim=(south, north))


@cache
def land_rings() -> list[Array]:
    """The coasts, each [point, 2] of longitude and latitude."""
    rings = [np.array(ring) for polygon in json.loads(LAND_FILE.read_text()) for ring in polygon]
    copies = [np.add(ring, [turn, 0]) for ring in rings for turn in (-360, 0, 360)]  # some cross the date line
    return [ring for ring in copies if (abs(ring[:, 0]) < 180).any()]


@cache
def _land() -> Any:
    from matplotlib.path import Path

    return Path.make_compound_path(*(Path(ring, closed=True) for ring in land_rings()))


def graticule(axes: Any) -> None:
    axes.set(xlim=(-180, 180), ylim=(-90, 90), frame_on=True, facecolor="#f7f9fb")
    axes.spines[:].set_color("#c8ccd0")
    axes.hlines(range(-60, 90, 30), -180, 180, color="#e8ebee", linewidth=0.6, zorder=0)
    axes.vlines(range(-120, 180, 60), -90, 90, color="#e8ebee", linewidth=0.6, zorder=0)


def lines(axes: Any, starts: Array, ends: Array, **style: Any) -> None:
    """Along great circles, so a line may leave one edge and come in at the other, or run along a pole's edge."""
    a, b = (
        np.stack([np.cos(n) * np.cos(e), np.cos(n) * np.sin(e), np.sin(n)])[..., None]
        for e, n in (np.radians(starts).T, np.radians(ends).T)
    )
    x, y, z = a + (b - a) * np.linspace(0, 1, 25)
    _wrapped(axes, np.degrees(np.unwrap(np.arctan2(y, x))), np.degrees(np.arctan2(z, np.hypot(x, y))), style)


def footprints(axes: Any, centres: Array, reach_rad: float, **style: Any) -> None:
    east, north = np.radians(centres).T[..., None]
    bearing = np.linspace(0, 2 * np.pi, 49)
    sine = np.sin(north) * np.cos(reach_rad) + np.cos(north) * np.sin(reach_rad) * np.cos(bearing)
    turn = np.arctan2(np.sin(bearing) * np.sin(reach_rad) * np.cos(north), np.cos(reach_rad) - np.sin(north) * sine)
    _wrapped(axes, np.degrees(east + np.unwrap(turn)), np.degrees(np.arcsin(np.clip(sine, -1, 1))), style)


def _wrapped(axes: Any, x: Array, y: Array, style: dict[str, Any]) -> None:
    gap = np.full((len(x), 1), np.nan)
    x = np.hstack([x, gap]).ravel()
    y = np.hstack([y, gap]).ravel()
    axes.plot(np.concatenate([x - 360, x, x + 360]), np.tile(y, 3), **style)
