"""The world from above: cities by their delay, gateways by their load, PoPs, and the satellites with their links."""

from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from satcache_env.core.arrays import Array
from satcache_env.core.painter import INK, Tally
from satcache_env.geography.places import unit_vectors
from satcache_env.orbits import chart
from satcache_env.scenarios.leo_cdn.backhaul import Backhaul
from satcache_env.scenarios.leo_cdn.network import AHEAD, EAST
from satcache_env.scenarios.leo_cdn.world import CdnWorld

WIDTH_IN = 11.5
POP_COLOUR = "#7f3c8d"
MOST_LINKED = 4000  # with more satellites than this, their links would hide the map


def draw(world: CdnWorld, axes: Any) -> Tally:
    served = world.served
    ground = world.ground
    moment, network = (served.moment, served.network) if served else (world.scene.constellation.now, world.network)
    chart.world_map(axes, south=-62, north=78)
    axes.set_anchor("N")
    axes.set_position(axes.get_position(original=True).translated(0, -0.035))
    points = chart.coordinates(moment.positions)
    other = network.ports.satellite[:, [AHEAD, EAST]]
    few = len(points) < 600
    if len(points) <= MOST_LINKED:
        linked, port = np.nonzero(other >= 0)
        width = 0.25 if few else 0.1
        chart.lines(axes, points[linked], points[other[linked, port]], color="#9fb3c8", linewidth=width, zorder=1)
    axes.plot(
        *points.T, ".", color="#44546a", markersize=3 if few else 1.2, markeredgewidth=0, zorder=2, label="satellites"
    )

    cities = chart.coordinates(ground.cities)
    gateways = chart.coordinates(ground.gateways)
    city, delay_ms = (served.slot.city, served.delay_ms) if served else (np.zeros(0, int), np.zeros(0))
    asked = np.bincount(city, minlength=len(cities))
    mean_ms = np.bincount(city, delay_ms, len(cities))[asked > 0] / asked[asked > 0]
    config = world.config
    most_ms = 2.5 * (config.origin_ms or 40) + config.radio_ms + config.feeder_ms
    scale = Normalize(0, most_ms)  # fixed, so that frames and policies can be compared
    area = 3 + 9000 * asked[asked > 0] / max(asked.sum(), 1) * min(len(city) / 3000, 0.5)
    dots = axes.scatter(
        *cities[asked > 0].T, s=np.minimum(area, 60), c=mean_ms, cmap="viridis_r", norm=scale, linewidths=0, zorder=3
    )
    load = served.loads.gateway / world.capacities.gateway if served else np.zeros(len(gateways))
    working = served.working if served else world.working
    size = 70 if len(gateways) < 40 else 24 if len(gateways) < 150 else 14
    style = {"marker": "^", "s": size, "edgecolors": INK, "linewidths": 0.6, "zorder": 4}
    marks = axes.scatter(*gateways[working].T, c=load[working], cmap="OrRd", norm=Normalize(0, 1), **style)
    axes.plot([], [], "o", color="#21918c", markersize=5, label="cities, sized by requests")
    axes.plot([], [], "^", color="#fc8d59", markeredgecolor=INK, markeredgewidth=0.6, label="gateways")
    if world.config.has_pops:
        _draw_pops(axes, ground.backhaul, gateways)
    if world.config.outage_share:
        axes.plot(*gateways[~working].T, "x", color="#d7301f", markersize=7, zorder=4, label="gateways that are down")
    for left, shown, label in (
        (0.04, dots, "Mean delay in a city (ms)"),
        (0.56, marks, "Load of a gateway (share of its rate)"),
    ):
        bar = axes.figure.colorbar(
            shown, axes.inset_axes((left, -0.06, 0.4, 0.03)), orientation="horizontal", extend="max"
        )
        bar.set_label(label, fontsize=8.5)
        bar.ax.tick_params(labelsize=8)
    hour = world.scene.constellation.utc_hour(max(world.cycle - 1, 0))
    axes.set_title(f"{int(hour):02}:{int(hour % 1 * 60):02} UTC", loc="left", fontsize=9)
    axes.set_title("Cities: GeoNames. Coastlines: Natural Earth.", loc="right", fontsize=6.5, color="#666666")
    return Tally(len(city), int(np.sum(served.fetches.hit)) if served else 0, delay_ms.sum())


def _draw_pops(axes: Any, backhaul: Backhaul, gateways: Array) -> None:
    """With the fibre from each gateway."""
    pops = chart.coordinates(unit_vectors(backhaul.pops_deg))
    chart.lines(axes, gateways, pops[backhaul.pop], color=POP_COLOUR, linewidth=0.6, zorder=3.5)
    size = 12 if len(gateways) < 40 else 7
    axes.plot(*pops.T, "s", color=POP_COLOUR, markerfacecolor="none", markersize=size, zorder=4, label="PoPs")
