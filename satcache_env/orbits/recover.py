"""Finding the shells of a real constellation, and their planes, from its elements alone."""

import warnings
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
from sgp4.api import SatrecArray

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.orbits.propagate import EARTH_RADIUS_KM, orbit_angles
from satcache_env.orbits.shell import Shell, altitude_km
from satcache_env.readers import Catalogue, epochs_jd, read_elements, remembered

SMALLEST_PLANE = 3
SAME_INCLINATION_DEG = 0.04  # Starlink has shells at 53.16° and 53.22°
SAME_ALTITUDE_KM = 6  # between neighbours in a shell: OneWeb's planes are 4 km apart
SAME_NODE_DEG = 1.0
CLOSE_NODE_DEG = 0.25  # planes are told apart down to this gap, if it is `CLEAR_GAP` times as wide as they are
CLEAR_GAP = 1.5
CO_ROTATING_DEG = 90  # between the nodes of planes whose satellites fly the same way where they meet
LOOSE_NODE_DEG = 8.0  # the nodes of one of Globalstar's planes are up to 7° apart
SMALLEST_LOOSE_SHELL = 12  # fewer satellites that form no tidy planes are strays
MATTERS = 0.01  # the share of a file's satellites that a shell needs to be one of its main shells
OFF_ALTITUDE_KM = 3  # from a plane's median
OFF_SLOT = 0.05  # of the gap between slots
DOCKED_DEG = 0.01  # along the orbit
MOST_ECCENTRICITY = 0.02
STALE_DAYS = 30


def shells_in(path: Path) -> list[Shell]:
    """The largest first. They start at the median epoch of the file."""
    return _recover(path)[0]


def left_out(path: Path, shell: Shell, *more: Shell) -> dict[str, int]:
    """How many of the file's satellites are not in these shells, by the reason."""
    shells, reasons = _recover(path)
    reasons = {"in other shells": sum(map(len, shells)) - sum(map(len, (shell, *more)))} | reasons
    return {reason: count for reason, count in reasons.items() if count}


@remembered
def _recover(path: Path) -> tuple[list[Shell], dict[str, int]]:
    catalogue = read_elements(path)
    satellites = catalogue.satellites
    start = float(np.sort(epochs_jd(satellites))[len(satellites) // 2])
    errors, position, velocity = (part[:, 0] for part in SatrecArray(satellites).sgp4(np.array([start]), np.zeros(1)))
    altitude = np.array([altitude_km(satellite) for satellite in satellites])
    inclination = np.degrees([satellite.inclo for satellite in satellites])
    eccentricity = np.array([satellite.ecco for satellite in satellites])

    # A decayed satellite can come back with a wild position and no error code.
    drift = abs(np.linalg.norm(position, axis=1) - EARTH_RADIUS_KM - altitude)
    decayed = (errors != 0) | ~(drift < 50 + eccentricity * (EARTH_RADIUS_KM + altitude)) | (altitude < 150)
    stale = abs(epochs_jd(satellites) - start) > STALE_DAYS
    _report(catalogue, decayed, "have decayed by the file's median epoch")
    _report(catalogue, stale & ~decayed, f"have epochs over {STALE_DAYS} days from the file's median")
    usable = np.flatnonzero(~decayed & ~stale & (eccentricity <= MOST_ECCENTRICITY))
    node, along = np.degrees(orbit_angles(position, velocity))

    shells = []
    grouped = 0
    for tilted in _split(usable, inclination, SAME_INCLINATION_DEG):
        for group in _dense(tilted, altitude):
            grouped += len(group)
            if planes := _planes(group, node, altitude, along):
                planes, adjacent = _west_to_east(planes, node)
                members = np.concatenate(planes)
                tilt, height = (float(np.median(values[members])) for values in (inclination, altitude))
                sizes = tuple(map(len, planes))
                shells.append(Shell(tuple(satellites[i] for i in members), sizes, adjacent, start, tilt, height))
    reasons = {
        "decayed": int(decayed.sum()),
        "with old elements": int((stale & ~decayed).sum()),
        "on eccentric orbits": int((~decayed & ~stale).sum()) - len(usable),
        "at the altitude of no shell": len(usable) - grouped,
        "spare or in no plane": grouped - sum(map(len, shells)),
    }
    return sorted(shells, key=len, reverse=True), reasons


def _planes(group: Array, node: Array, altitude: Array, along: Array) -> list[Array]:
    """Tidy planes if they hold most of the group. Otherwise loose ones, and failing that, planes however thin."""

    def parted(gap_deg: float, smallest: int) -> list[Array]:
        planes = [_in_service(plane, altitude, along) for plane in _split(group, node, gap_deg, 360)]
        return [plane for plane in planes if len(plane) >= smallest]

    def hold_most(planes: list[Array]) -> bool:
        return sum(map(len, planes)) >= 2 / 3 * len(group)

    tidy = parted(SAME_NODE_DEG, SMALLEST_PLANE)
    if hold_most(tidy) or len(group) < SMALLEST_LOOSE_SHELL:
        tidy = [part for plane in tidy for part in _close_planes(plane, node, along)]
        return _without_spares(tidy, along) if tidy else []
    loose = parted(LOOSE_NODE_DEG, SMALLEST_PLANE)
    widths = [np.ptp((node[plane] - node[plane[0]] + 180) % 360) for plane in loose]
    if hold_most(loose) and max(widths) <= 1.5 * LOOSE_NODE_DEG:
        return loose
    return parted(SAME_NODE_DEG, 1)


def _close_planes(plane: Array, node: Array, along: Array) -> list[Array]:
    """The planes that were taken for one, each in flying order.

    Satellites that drift to their slots precess apart, so one plane may be nearly a degree wide and have gaps. Its
    pieces then lie on different arcs of the orbit, while true planes each go round it.
    """

    def width_deg(part: Array) -> float:
        return (node[part[-1]] - node[part[0]]) % 360

    def goes_round(part: Array) -> bool:
        places = np.sort(along[part])
        return len(part) >= SMALLEST_PLANE and np.diff(places, append=places[0] + 360).max() < 180

    for gap_deg in (SAME_NODE_DEG, CLOSE_NODE_DEG):  # a satellite that is out of service may have bridged the first
        parts = [part for part in _split(plane, node, gap_deg, 360) if goes_round(part)]
        if gap_deg == CLOSE_NODE_DEG:  # a few spares often fly just beside their plane
            parts = [part for part in parts if 3 * len(part) >= max(map(len, parts))]
        if len(parts) < 2:
            continue
        gaps_deg = [(node[east[0]] - node[west[-1]]) % 360 for west, east in pairwise([*parts, parts[0]])]
        if min(gaps_deg) > CLEAR_GAP * max(map(width_deg, parts)):
            centres = np.array([node[part[len(part) // 2]] for part in parts])
            nearest = np.cos(np.radians(node[plane][:, None] - centres)).argmax(axis=1)
            return [plane[nearest == part] for part in range(len(parts))]
    return [plane]


def pick_shell(path: Path, inclination_deg: float | None = None, altitude_km: float | None = None) -> Shell:
    """Of the shells within 0.5° and 25 km of what is asked for, the nearest in altitude, and then the largest."""
    shells = _some_shells(path)
    fitting = [one for one in shells if inclination_deg is None or abs(one.inclination_deg - inclination_deg) <= 0.5]
    if altitude_km is not None:  # in steps of 10 km, so that a few strays do not win over the shell beside them
        fitting = [one for one in fitting if abs(one.altitude_km - altitude_km) <= 25]
        fitting.sort(key=lambda one: abs(one.altitude_km - altitude_km) // 10)
    if fitting:
        _report_left_out(path, fitting[:1])
        return fitting[0]
    known = "; ".join(f"{shell.inclination_deg:.2f}° at {shell.altitude_km:.0f} km" for shell in shells[:8])
    raise SatCacheError(f"{path} has no shell at that inclination and altitude; its largest are {known}")


def main_shells(path: Path) -> tuple[Shell, ...]:
    """The largest, and every other that has enough satellites to matter."""
    largest, *others = _some_shells(path)
    satellites = len(largest) + sum(left_out(path, largest).values())
    least = max(MATTERS * satellites, SMALLEST_LOOSE_SHELL)
    shells = [largest, *(shell for shell in others if len(shell) >= least)]
    _report_left_out(path, shells)
    return tuple(shells)


def _some_shells(path: Path) -> list[Shell]:
    if shells := shells_in(path):
        return shells
    raise SatCacheError(f"{path} has no plane of {SMALLEST_PLANE} or more satellites; give a constellation's file")


def _report_left_out(path: Path, shells: list[Shell]) -> None:
    if reasons := left_out(path, *shells):
        why = ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
        have = "the shell has" if len(shells) == 1 else f"the {len(shells)} shells have"
        used = sum(map(len, shells))
        message = f"{path}: {have} {used:,} satellites, and {sum(reasons.values()):,} are left out: {why}"
        warnings.warn(message, SatCacheWarning, stacklevel=3)


def _report(catalogue: Catalogue, unfit: Array, reason: str) -> None:
    if count := int(unfit.sum()):
        first = catalogue.names[int(unfit.argmax())]
        message = f"{catalogue.path}: {count} satellite(s), such as {first}, {reason}, and are left out"
        warnings.warn(message, SatCacheWarning, stacklevel=2)


def _split(members: Array, values: Array, gap: float, turn: float | None = None) -> list[Array]:
    """Groups of members, parted wherever their values leave a gap. Angles wrap round after `turn`."""
    members = members[np.argsort(values[members], kind="stable")]
    groups = np.split(members, np.flatnonzero(np.diff(values[members]) > gap) + 1)
    if turn and len(groups) > 1 and values[members[0]] + turn - values[members[-1]] <= gap:
        groups[0] = np.concatenate([groups.pop(), groups[0]])
    return [group for group in groups if len(group)]


def _dense(members: Array, altitude: Array) -> list[Array]:
    """Groups by altitude. Satellites that are climbing or sinking on their own do not bridge two of them."""
    heights = np.sort(altitude[members])
    company = np.searchsorted(heights, altitude[members] + 1) - np.searchsorted(heights, altitude[members] - 1)
    cores = _split(members[company >= max(SMALLEST_PLANE, company.max() / 25)], altitude, SAME_ALTITUDE_KM)
    spans = [(altitude[core[0]] - OFF_ALTITUDE_KM, altitude[core[-1]] + OFF_ALTITUDE_KM) for core in cores]
    return [members[(low <= altitude[members]) & (altitude[members] <= high)] for low, high in spans]


def _in_service(plane: Array, altitude: Array, along: Array) -> Array:
    """In flying order, without satellites that are off the plane's altitude, or docked to another."""
    plane = plane[abs(altitude[plane] - np.sort(altitude[plane])[len(plane) // 2]) <= OFF_ALTITUDE_KM]
    return np.array([docked[0] for docked in _split(plane, along, DOCKED_DEG)])


def _without_spares(planes: list[Array], along: Array) -> list[Array]:
    """Where most planes fill the same number of even slots, a satellite between slots is a spare."""
    counts = Counter(_full_slots(along[plane]) for plane in planes)
    slots, agreeing = counts.most_common(1)[0]
    if slots is None or 2 * agreeing <= len(planes):
        return planes
    seated = [plane[np.isfinite(_seats(along[plane], slots))] for plane in planes]
    return [kept if len(kept) >= 0.75 * len(plane) else plane for kept, plane in zip(seated, planes, strict=True)]


def _full_slots(along: Array) -> int | None:
    for slots in range(len(along), int(0.75 * len(along)), -1):
        seats = _seats(along, slots)
        if sorted(seats[np.isfinite(seats)]) == list(range(slots)):
            return slots
    return None


def _seats(along: Array, slots: int) -> Array:
    """Each satellite's slot among so many even ones, or NaN if it is between two."""
    place = along * slots / 360
    place -= np.angle(np.exp(2j * np.pi * place).sum()) / (2 * np.pi)
    place -= np.median(place - np.rint(place))
    return np.where(abs(place - np.rint(place)) < OFF_SLOT, np.rint(place) % slots, np.nan)


def _west_to_east(planes: list[Array], node: Array) -> tuple[list[Array], tuple[bool, ...]]:
    """The planes, starting after the widest gap between nodes, and which of them are near enough to the next.

    A gap that is far wider than usual is a seam. Where such gaps would cut the shell into pieces, as with planes that
    fly in bunches, links may cross any gap between co-rotating planes. That cannot connect thin planes, which have no
    rings of their own, so those keep their seams.
    """
    nodes = np.array([np.angle(np.exp(1j * np.radians(node[plane])).sum(), deg=True) for plane in planes])
    order = np.argsort(nodes)
    gaps = np.diff(nodes[order], append=nodes[order[0]] + 360)
    order, gaps = (np.roll(values, -1 - int(gaps.argmax())) for values in (order, gaps))
    near = gaps <= 3.5 * np.median(gaps)
    has_rings = min(map(len, planes)) >= SMALLEST_PLANE
    if has_rings and not near[:-1].all():
        near |= gaps < CO_ROTATING_DEG
    near[-1] &= len(planes) > 2 and gaps[-1] < 170
    return [planes[i] for i in order], tuple(near.tolist())
