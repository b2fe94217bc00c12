"""The constellation on a chart, with the path by which each request of the last step was answered."""

from typing import Any

import numpy as np

from satcache_env.core.painter import FAINT, FAR, INK, NEAR, NEARBY, WORST, Tally, scatter_requests
from satcache_env.orbits import chart
from satcache_env.orbits.propagate import footprint_rad
from satcache_env.scenarios.leo_routing.service import DELAY_MS, HITS, REQUESTS
from satcache_env.scenarios.leo_routing.world import RoutingWorld

KINDS = (("from a cache", NEAR), ("from the ground", NEARBY), ("from the ground after a miss", WORST), ("no path", FAR))


def draw(world: RoutingWorld, axes: Any) -> Tally:
    """A step can span snapshots; its paths are all drawn on the first one's positions."""
    config = world.config
    network = world.network
    schedule = world.schedule
    routes, batch, before = world.served if world.cycle else (world.routes, (0, 0), world.totals)
    seconds = world.moments[schedule.snapshot[[batch[0]]]]
    points = chart.below(network.fly(seconds, world.working)[0][0], network.shell.start_jd, seconds[0])
    other, cost, _ = network.costs(seconds, world.working)
    linked, kind = np.nonzero(np.isfinite(cost[0]))
    stations = np.array(config.ground_stations)[:, ::-1]
    stations[:, 0] = (stations[:, 0] + 180) % 360 - 180
    chart.world_map(axes)
    chart.lines(axes, points[linked], points[other[0, linked, kind]], color=FAINT, linewidth=0.5, zorder=1)
    axes.plot(*points.T, ".", color="#888888", markersize=3, label="satellites")
    axes.plot(
        *points[world.stores.satellite].T, "s", color=INK, markersize=7, fillstyle="none", zorder=4, label="caches"
    )
    axes.plot(*stations.T, "^", color=INK, markersize=9, zorder=4, label="ground station")

    requests = np.arange(*batch)
    ends = world.answered[requests]
    probed = world.probed[requests]
    access = schedule.access[requests]
    ways = np.where(ends < 0, 3, np.where(probed < 0, 2, ends == network.satellites))
    reach = footprint_rad(network.shell.altitude_km, config.elevation_mask_deg)
    chart.footprints(axes, points[access], reach, color="#e69f0070", linewidth=0.6, zorder=1)
    for request, node, end, way in zip(requests, access, ends, ways, strict=True):
        toward = routes.toward[max(world.probed[request], 0), schedule.snapshot[request] - routes.first]
        path = [points[node]]
        while end >= 0 and node != end:
            node = toward[node]
            apart = np.hypot((stations[:, 0] - path[-1][0] + 180) % 360 - 180, stations[:, 1] - path[-1][1])
            path.append(points[node] if node < len(points) else stations[apart.argmin()])
        chart.lines(axes, np.array(path)[:-1], np.array(path)[1:], color=KINDS[way][1], linewidth=1.3, zorder=2)
    scatter_requests(axes, points[access], ways, KINDS, 45)
    return Tally(*(world.totals - before)[[REQUESTS, HITS, DELAY_MS]])
