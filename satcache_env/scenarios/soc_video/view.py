"""The ring, seen from above its plane. The street is spread out flat around the Earth's rim."""

from typing import Any

import numpy as np

from satcache_env.core.painter import FAINT, INK, NEAR, NEARBY, WORST, Tally, scatter_requests
from satcache_env.orbits.propagate import footprint_rad
from satcache_env.scenarios.soc_video.service import DELAY_MS, HITS, VIDEOS
from satcache_env.scenarios.soc_video.world import RingWorld

KINDS = (("from its own satellite", NEAR), ("from along the ring", NEARBY), ("from the ground", WORST))
ORBIT, RIM, WIDTH = 1.3, 1.0, 0.4  # not to scale


def draw(world: RingWorld, axes: Any) -> Tally:
    config = world.config
    positions = world.street.positions[max(world.cycle - 1, 0)]
    along = np.arctan2(positions[:, 1], positions[:, 0])
    reach = footprint_rad(config.altitude_km, config.elevation_mask_deg)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    satellites = ORBIT * np.exp(1j * along)
    axes.set(xlim=(-1.38, 1.38), ylim=(-1.38, 1.38))
    axes.fill(RIM * circle.real, RIM * circle.imag, color="#f1f4f7", zorder=0)
    axes.text(0, 0, "Earth\n(not to scale)", ha="center", va="center", color="#777777", fontsize=9)
    for satellite, angle in zip(satellites, along, strict=True):
        cone = np.append(RIM * np.exp(1j * (angle + np.linspace(-reach, reach, 20))), satellite)
        axes.fill(cone.real, cone.imag, color="#e69f0030", linewidth=0)
    ring = np.append(satellites, satellites[0])
    axes.plot(
        ring.real, ring.imag, color=FAINT, marker="s", markerfacecolor=INK, markeredgecolor=INK, label="satellites"
    )
    if not world.cycle:
        return Tally()

    users = world.asked[0]
    ways = world.outcomes().source
    x, y, z = world.audience.places[users].T
    points = (RIM - WIDTH / 2 * (1 + z / np.sin(world.street.half_width_rad))) * np.exp(1j * np.arctan2(y, x))
    scatter_requests(axes, np.column_stack([points.real, points.imag]), ways, KINDS, 7 if len(ways) > 300 else 30)
    return Tally(*world.latest[:, [VIDEOS, HITS, DELAY_MS]].sum(axis=0))
