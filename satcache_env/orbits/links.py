"""Links between satellites: to both neighbours in the plane, and to one in each adjacent plane."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheWarning
from satcache_env.kernels.jit import compiled
from satcache_env.orbits.propagate import EARTH_RADIUS_KM, orbit_angles, period_s, propagate
from satcache_env.orbits.shell import Shell

AHEAD, EAST = range(2)
LEAST_CONNECTED = 0.9
LOWEST_RAY_KM = 80  # a link may not graze the air


class Links(NamedTuple):
    """Each link is listed once, by the satellite behind or to the west. Both are [time, satellite, AHEAD or EAST]."""

    other: Array
    length_km: Array  # infinite where there is no link


def shell_links(shell: Shell, position: Array, velocity: Array, polar_cutoff_deg: float) -> Links:
    """Links between planes are off across a seam, and while either end is above the cut-off latitude."""
    if shell.grid_shift is None:  # real planes slide past each other, so neighbours are found afresh each time
        first = np.cumsum([0, *shell.planes])
        other = _nearest(orbit_angles(position, velocity)[1], first, np.array(shell.adjacent))
    else:
        other = np.tile(_grid(shell, shell.grid_shift), (len(position), 1, 1))
    return Links(other, _lengths(position, other, math.sin(math.radians(polar_cutoff_deg))))


def links_within(shells: Sequence[Shell], position: Array, velocity: Array, polar_cutoff_deg: float) -> Links:
    """`shell_links` for several shells, whose satellites are numbered one shell after another. None joins two."""
    others = []
    lengths_km = []
    first = 0
    for shell in shells:
        own = np.s_[:, first : first + len(shell)]
        links = shell_links(shell, np.ascontiguousarray(position[own]), velocity[own], polar_cutoff_deg)
        others.append(links.other + first)
        lengths_km.append(links.length_km)
        first += len(shell)
    return Links(np.concatenate(others, axis=1), np.concatenate(lengths_km, axis=1))


def connected_share(shell: Shell, polar_cutoff_deg: float = 70) -> float:
    """The share of the satellites in the largest group that links join, as a median over one orbit."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    moments = np.linspace(0, period_s(shell.altitude_km), 5, endpoint=False)
    links = shell_links(shell, *propagate(shell.satellites, shell.start_jd, moments, False), polar_cutoff_deg)
    largest = []
    for other, linked in zip(links.other, np.isfinite(links.length_km), strict=True):
        graph = coo_array((linked[linked], (linked.nonzero()[0], other[linked])), (len(shell), len(shell)))
        largest.append(np.bincount(connected_components(graph, directed=False)[1]).max())
    return float(np.median(largest)) / len(shell)


def warn_if_sparse(path: Path, shell: Shell, polar_cutoff_deg: float = 70) -> Shell:
    if (share := connected_share(shell, polar_cutoff_deg)) < LEAST_CONNECTED:
        message = f"{path}: the shell is too sparse to be connected; links join at most {share:.0%} of its satellites"
        warnings.warn(f"{message}, so many requests may find no path", SatCacheWarning, stacklevel=2)
    return shell


def _grid(shell: Shell, shift: int) -> Array:
    """[satellite, 2]. A satellite names itself where it has no neighbour."""
    grid = np.arange(len(shell), dtype=np.int32).reshape(len(shell.planes), -1)
    east = np.roll(grid, -1, axis=0)
    east[-1] = np.roll(east[-1], -shift)
    east = np.where(np.array(shell.adjacent)[:, None], east, grid)
    return np.stack([np.roll(grid, -1, axis=1).ravel(), east.ravel()], axis=1)


@compiled
def _nearest(along: Array, first: Array, adjacent: Array) -> Array:
    """Each satellite's next in its plane, and its nearest to the east if no other has a better claim to that one."""
    other = np.empty((len(along), along.shape[1], 2), np.int32)
    for time in range(len(along)):
        angle = along[time]
        orders = [first[p] + np.argsort(angle[first[p] : first[p + 1]]) for p in range(len(adjacent))]
        for plane, own in enumerate(orders):
            for i, satellite in enumerate(own):
                other[time, satellite, AHEAD] = own[(i + 1) % len(own)]
                other[time, satellite, EAST] = satellite
            if adjacent[plane]:
                _pair(angle, own, orders[(plane + 1) % len(orders)], other[time, :, EAST])
    return other


@compiled
def _pair(angle: Array, own: Array, east: Array, partner: Array) -> None:
    claim = np.full(len(east), np.inf)
    claimant = np.full(len(east), -1)
    after = 0
    for satellite in own:
        while after < len(east) and angle[east[after]] < angle[satellite]:
            after += 1
        ahead = after % len(east)
        behind = (after - 1) % len(east)
        forward = (angle[east[ahead]] - angle[satellite]) % (2 * np.pi)
        backward = (angle[satellite] - angle[east[behind]]) % (2 * np.pi)
        wanted = ahead if forward <= backward else behind
        if min(forward, backward) < claim[wanted]:
            claim[wanted] = min(forward, backward)
            claimant[wanted] = satellite
    for place, satellite in enumerate(claimant):
        if satellite >= 0:
            partner[satellite] = east[place]


@compiled
def _lengths(position: Array, other: Array, highest_sine: float) -> Array:
    lengths = np.full(other.shape, np.inf)
    for time in range(len(position)):
        x = position[time, :, 0]
        y = position[time, :, 1]
        z = position[time, :, 2]
        radius2 = x * x + y * y + z * z
        polar = z * z > highest_sine**2 * radius2
        for a in range(len(x)):
            for kind in (AHEAD, EAST):
                b = other[time, a, kind]
                length2 = (x[a] - x[b]) ** 2 + (y[a] - y[b]) ** 2 + (z[a] - z[b]) ** 2
                clear = (radius2[a] + radius2[b]) / 2 - length2 / 4 > (EARTH_RADIUS_KM + LOWEST_RAY_KM) ** 2
                if a != b and clear and not (kind == EAST and (polar[a] or polar[b])):
                    lengths[time, a, kind] = np.sqrt(length2)
    return lengths
