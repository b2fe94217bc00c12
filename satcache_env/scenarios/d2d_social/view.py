"""The cell from above, with the last slot's requests by the tier that served them."""

from typing import Any

import numpy as np

from satcache_env.cell.drawing import circles, outline
from satcache_env.core.painter import FAR, FURTHER, INK, NEAR, NEARBY, WORST, Tally, scatter_requests
from satcache_env.scenarios.d2d_social.devices import ORIGIN
from satcache_env.scenarios.d2d_social.world import SocialWorld

KINDS = (
    ("own device", NEAR),
    ("a device nearby", NEARBY),
    ("the small cell", FURTHER),
    ("the macro cell", FAR),
    ("the origin", WORST),
)


def draw(world: SocialWorld, axes: Any) -> Tally:
    slot = world.slot
    small = world.audience.stations[1:]
    users = world.last_places if world.cycle else world.audience.crowd.positions
    circles(axes, small, world.config.small_range_m)
    outline(axes, world.config.radius_m, users)
    axes.plot(*small.T, "s", color=INK, markersize=7, zorder=4, label="small cells")
    scatter_requests(axes, users[slot.user], slot.tier, KINDS, 22)
    return Tally(len(slot.tier), int(np.sum(slot.tier < ORIGIN)), world.delays_ms[slot.tier].sum())
