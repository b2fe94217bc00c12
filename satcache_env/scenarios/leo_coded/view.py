"""Users' requests by how much of the file was in view, under the shell or under the R fixed satellites."""

from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.painter import FAINT, INK, NEAR, NEARBY, WORST, Tally, scatter_requests
from satcache_env.orbits import chart
from satcache_env.orbits.propagate import EPOCH_JD, footprint_rad
from satcache_env.scenarios.leo_coded.world import CodedWorld

KINDS = (("all blocks in view", NEAR), ("some blocks", NEARBY), ("all over the backhaul", WORST))


def draw(world: CodedWorld, axes: Any) -> Tally:
    config = world.config
    slot = world.slot
    users = world.audience.places_deg[:, ::-1].copy()
    users[:, 0] = (users[:, 0] + 180) % 360 - 180
    if world.positions is None:
        satellites, users = _schematic(axes, users, config.max_in_view)
    else:
        cycle = max(world.cycle - 1, 0)
        satellites = chart.below(world.positions[cycle], EPOCH_JD, cycle * config.slot_s)
        chart.world_map(axes)
        reach = footprint_rad(config.altitude_km, config.elevation_mask_deg)
        chart.footprints(axes, satellites, reach, color="#e69f0040", linewidth=0.5, zorder=1)
    axes.plot(
        *satellites.T, "s", color=INK, markersize=2.5 if len(satellites) > 20 else 10, zorder=4, label="satellites"
    )
    if not world.cycle:
        return Tally()

    latest = len(slot.user) - 1 - np.unique(slot.user[::-1], return_index=True)[1]  # each user's last request
    row, place = np.nonzero(slot.seen[latest] >= 0)
    ends = users[slot.user[latest[row]]], satellites[slot.seen[latest[row], place]]
    if world.positions is None:
        axes.plot(*np.stack(ends)[:, :60].transpose(2, 0, 1), color=FAINT, linewidth=0.4, zorder=2)
    else:
        chart.lines(axes, *ends, color="#999999", linewidth=0.4, zorder=2, label="links")
    ways = np.where(world.ranks == config.blocks, 0, 1 + (world.ranks == 0))
    scatter_requests(axes, users[slot.user[latest]], ways[latest], KINDS, 14)
    return Tally(len(ways), np.sum(ways == 0), np.sum(ways > 0) * config.backhaul_hops * config.hop_ms)


def _schematic(axes: Any, users: Array, count: int) -> tuple[Array, Array]:
    """Where the view is fixed there is no geography: the satellites stand in a row above their users."""
    axes.set(xlim=(-90, 90), ylim=(-50, 50))
    return np.column_stack([np.linspace(-60, 60, count + 2)[1:-1], np.full(count, 42)]), users * [0.47, 0.28] - [0, 22]
