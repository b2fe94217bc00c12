"""The cell from above. Each user shows where its last request was served."""

from typing import Any

import numpy as np

from satcache_env.cell.drawing import outline
from satcache_env.core.painter import FAINT, FAR, FURTHER, INK, NEAR, NEARBY, WORST, Tally, scatter_requests
from satcache_env.scenarios.uav_d2d.service import UAV, serve
from satcache_env.scenarios.uav_d2d.world import UavWorld

KINDS = (
    ("own cache", NEAR),
    ("a device nearby", NEARBY),
    ("the UAV's cache", FURTHER),
    ("UAV backhaul", FAR),
    ("the macro station", WORST),
)


def draw(world: UavWorld, axes: Any) -> Tally:
    users, uavs = world.last_places if world.cycle else (world.crowd.positions, world.uavs)
    sources = world.last_sources
    nodes = np.vstack([uavs, users])
    outline(axes, world.config.radius_m, users)
    asker = np.arange(len(users)).repeat(np.diff(sources.start))
    for chosen, colour in ((sources.holder < len(uavs), FAINT), (sources.holder >= len(uavs), NEARBY)):
        axes.plot(
            *np.stack([users[asker[chosen]], nodes[sources.holder[chosen]]]).transpose(2, 0, 1),
            color=colour,
            linewidth=0.6,
        )
    axes.plot(*uavs.T, "X", color=INK, markersize=10, zorder=4, label="UAVs")
    if not world.cycle:
        return Tally()
    scatter_requests(axes, users, world.ways[:, -1], KINDS, 50 if len(users) < 200 else 12)
    saved_ms, ways = serve(sources, world.held(world.everything), world.asked)
    return Tally(ways.size, int(np.sum(ways <= UAV)), np.sum(sources.network_ms[:, None] - saved_ms))
