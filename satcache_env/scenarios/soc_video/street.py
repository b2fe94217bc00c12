"""The street of coverage: where satellites and users are, who attaches to whom, and at what rate.

Positions are in the street's own frame, whose x-y plane is the orbit's. Users are at rest in it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.kernels.jit import compiled, index
from satcache_env.orbits.ground import ground_positions
from satcache_env.orbits.propagate import (
    EARTH_RADIUS_KM,
    EPOCH_JD,
    circular,
    footprint_rad,
    period_s,
    propagate,
)
from satcache_env.scenarios.soc_video.config import Config


class Street(NamedTuple):
    positions: Array  # [slot, satellite, 3] km; satellite i + 1 flies ahead of satellite i
    start_jd: float
    axes: Array  # [3, 3]: the street's at the start, as rows in SGP4's frame
    altitude_km: float
    link_km: float  # the mean distance between neighbours
    half_width_rad: float
    half_length_rad: float  # π, except for a lone satellite, whose users travel with it inside its footprint


class Radio(NamedTuple):
    bandwidth_mhz: float
    noise: float  # as the path gain, 1 / km², at which the signal would equal it
    leak: float  # the linear gain of another satellite's signal


class Attachment(NamedTuple):
    """Each is [user]."""

    satellite: Array
    rate_mbps: Array
    range_km: Array


def build_street(config: Config, slots: int) -> Street:
    count = config.satellites
    period = period_s(config.altitude_km)
    if config.orbits:
        shell = config.shell()
        ring = shell.plane(config.plane)
        start_jd = shell.start_jd
    else:
        ring = tuple(circular(period, config.inclination_deg, 0.0, 2 * math.pi * i / count) for i in range(count))
        start_jd = EPOCH_JD
    position, velocity = propagate(ring, start_jd, np.arange(slots + 1) * config.slot_s)

    normal = _unit(np.cross(position, velocity).sum(axis=1))
    x = _unit(position[:, 0] if count == 1 else np.cross([0.0, 0.0, 1.0], normal))
    axes = np.stack([x, np.cross(normal, x), normal], axis=1)
    positions = np.einsum("tsk,tak->tsa", position, axes, order="C")

    reach = footprint_rad(config.altitude_km, config.elevation_mask_deg)
    half_gap = math.pi / count if count > 1 else reach / math.sqrt(2)
    if config.orbits:  # a real plane is uneven, and its street is as narrow as at its widest gap
        along = np.sort(np.arctan2(positions[0, :, 1], positions[0, :, 0]))
        half_gap = float(np.diff(along, append=along[0] + 2 * math.pi).max()) / 2
        if half_gap >= reach:
            raise SatCacheError(
                f"plane {config.plane} of {config.orbits} leaves a gap of {math.degrees(2 * half_gap):.0f}° in the "
                "street; pick another plane, or lower elevation_mask_deg"
            )
    if half_gap >= reach:
        raise SatCacheError(
            f"{count} satellites at {config.altitude_km:g} km leave gaps in the street; "
            f"use at least {math.floor(math.pi / reach) + 1}, or raise altitude_km"
        )
    link_km = float(np.linalg.norm(positions - np.roll(positions, 1, axis=1), axis=2).mean())
    half_width = math.acos(math.cos(reach) / math.cos(half_gap))
    return Street(
        positions, start_jd, axes[0], config.altitude_km, link_km, half_width, math.pi if count > 1 else half_gap
    )


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def place_users(street: Street, count: int, rng: np.random.Generator, given_deg: Any = None) -> tuple[Array, Array]:
    """Unit vectors [user, 3], and how far along the street each user is, in [0, 1).

    Users are uniform by area. Given latitudes and longitudes, the globe at the start is squeezed onto the street.
    """
    share, across = rng.random((count, 2)).T
    if given_deg is not None:
        x, y, z = street.axes @ ground_positions(given_deg, street.start_jd, np.zeros(1))[1][0].T
        share = (np.arctan2(y, x) / (2 * np.pi) + 0.5) % 1
        across = (z + 1) / 2
    along = (2 * share - 1) * street.half_length_rad
    z = (2 * across - 1) * math.sin(street.half_width_rad)
    flat = np.sqrt(1 - z * z)
    return np.stack([flat * np.cos(along), flat * np.sin(along), z], axis=1).astype(np.float32), share


def radio(config: Config, street: Street) -> Radio:
    noise = 10 ** (-config.snr_db / 10) / street.altitude_km**2
    return Radio(config.bandwidth_mhz, noise, 10 ** (config.interference_db / 10))


@compiled
def attach(positions: Array, places: Array, users: Array, radio: Radio) -> Attachment:
    """Attach each user to its highest satellite, at Shannon's rate. Every other one above its horizon interferes."""
    f = np.float32
    count = len(users)
    x = np.empty(count, f)
    y = np.empty(count, f)
    z = np.empty(count, f)
    for i in range(count):
        user = index(users[i])
        x[i] = places[user, 0]
        y[i] = places[user, 1]
        z[i] = places[user, 2]
    best = np.zeros(count, np.int32)
    highest = np.full(count, -2, f)
    signal = np.zeros(count, f)
    heard = np.zeros(count, f)
    earth = f(EARTH_RADIUS_KM)
    for satellite in range(len(positions)):
        px = f(positions[satellite, 0])
        py = f(positions[satellite, 1])
        pz = f(positions[satellite, 2])
        for i in range(count):  # free of branches, so that it vectorises
            dx = px - earth * x[i]
            dy = py - earth * y[i]
            dz = pz - earth * z[i]
            gain = f(1) / (dx * dx + dy * dy + dz * dz)
            up = dx * x[i] + dy * y[i] + dz * z[i]
            height = up * abs(up) * gain  # the squared sine of the elevation, with its sign
            heard[i] += gain if up > 0 else f(0)
            better = height > highest[i]
            best[i] = np.int32(satellite) if better else best[i]
            signal[i] = gain if better else signal[i]
            highest[i] = max(height, highest[i])
    rate = np.empty(count, f)
    for i in range(count):
        interference = f(radio.leak) * max(heard[i] - signal[i], f(0))
        rate[i] = f(radio.bandwidth_mhz) * np.log2(f(1) + signal[i] / (f(radio.noise) + interference))
    return Attachment(best, rate, f(1) / np.sqrt(signal))
