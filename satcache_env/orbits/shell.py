"""A shell: planes of satellites at one inclination and about one altitude. Walker's patterns are built here."""

import math
from dataclasses import dataclass
from typing import Literal

from sgp4.api import Satrec

from satcache_env.errors import SatCacheError
from satcache_env.orbits.propagate import EPOCH_JD, circular


@dataclass(frozen=True)
class Shell:
    satellites: tuple[Satrec, ...]  # plane by plane from west to east; within a plane, each flies ahead of the last
    planes: tuple[int, ...]  # how many are in each
    adjacent: tuple[bool, ...]  # whether each plane links to the next, and the last to the first: not across a seam
    start_jd: float
    inclination_deg: float
    altitude_km: float
    grid_shift: int | None = None  # Walker shells link equal slots, shifted by this from the last plane to the first

    def __len__(self) -> int:
        return len(self.satellites)

    def plane(self, index: int) -> tuple[Satrec, ...]:
        if index >= len(self.planes):
            raise SatCacheError(f"plane={index} must be below {len(self.planes)}, the number of planes in the shell")
        first = sum(self.planes[:index])
        return self.satellites[first : first + self.planes[index]]


def walker(
    pattern: Literal["star", "delta"],
    planes: int,
    per_plane: int,
    inclination_deg: float,
    period_s: float,
    phasing: int | None,
) -> Shell:
    """A star spreads its nodes over 180° and has a seam; a delta spreads them over 360°.

    `phasing` is Walker's F. With none, every other plane is offset by half a slot.
    """
    spread = math.pi if pattern == "star" else 2 * math.pi
    offsets = [plane % 2 / 2 if phasing is None else plane * phasing / planes for plane in range(planes)]
    satellites = tuple(
        circular(period_s, inclination_deg, spread * plane / planes, 2 * math.pi * ((slot + offset) / per_plane % 1))
        for plane, offset in enumerate(offsets)
        for slot in range(per_plane)
    )
    adjacent = (*[True] * (planes - 1), pattern == "delta" and planes > 2)
    altitude = altitude_km(satellites[0])
    return Shell(satellites, (per_plane,) * planes, adjacent, EPOCH_JD, inclination_deg, altitude, phasing or 0)


def altitude_km(satellite: Satrec) -> float:
    """The mean semi-major axis, less the equator's radius."""
    return (satellite.a - 1) * satellite.radiusearthkm
