"""The area from above, with crowds, UAVs, their charge and their links, beside the sky with the serving satellite."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle, Rectangle, Wedge

from satcache_env.core.arrays import Array
from satcache_env.core.painter import FAINT, FAR, FURTHER, INK, NEAR, NEARBY, WORST, Tally
from satcache_env.scenarios.uav_relief.flight import NOBODY
from satcache_env.scenarios.uav_relief.passes import NO_SATELLITE, SAMPLE_S
from satcache_env.scenarios.uav_relief.service import DEVICE, OUT_OF_RANGE, SATELLITE, TOO_LATE, UAV_CACHE
from satcache_env.scenarios.uav_relief.world import ReliefWorld

WIDTH_IN = 9.6
SLICES = (  # of a crowd's pie
    ((DEVICE,), "over D2D", NEAR),
    ((UAV_CACHE,), "from a UAV's cache", NEARBY),
    ((SATELLITE,), "by satellite", FAR),
    ((TOO_LATE, OUT_OF_RANGE), "dropped", WORST),
)
SKY_CENTRE = (1.3, 0.7)  # the picture's unit is the side of the area
SKY_RADIUS = 0.23
TRAIL_S = 300
LOW_CHARGE = 0.25


def draw(world: ReliefWorld, axes: Any) -> Tally:
    tick = world.cycle * world.model.ticks
    places = world.scene.crowds.places_m[tick] / world.model.area_m
    axes.add_patch(Rectangle((0, 0), 1, 1, facecolor="#f6f6f2", edgecolor=FAINT, zorder=0))
    axes.text(0, 1.015, f"{world.model.area_m / 1000:g} km a side", fontsize=8)
    _draw_crowds(world, axes, places)
    axes.plot(*places[world.model.crowds :].T, "s", color=INK, fillstyle="none", markersize=13, label="pad")
    _draw_uavs(world, axes, places)
    _draw_sky(world, axes, tick)
    axes.set(xlim=(-0.06, 1.58), ylim=(-0.06, 1.06))
    served = world.outcomes()
    return Tally(len(served.item), served.hit.sum(), served.delay_ms.sum())


def _draw_crowds(world: ReliefWorld, axes: Any, places: Array) -> None:
    """Each is a pie of the last slot's requests, whose area follows their number."""
    model = world.model
    crowd = world.scene.requests.crowd[world.requests_of(world.cycle - 1)]
    source = world.outcomes().source
    usual = model.demand_mbps / model.item_mbit * world.config.slot_s
    for number, place in enumerate(places[: model.crowds]):
        counts = np.array([np.isin(source[crowd == number], sources).sum() for sources, _, _ in SLICES])
        radius = 0.1 * max(np.sqrt(counts.sum() / usual), 0.3) / np.sqrt(max(model.crowds, 10))
        axes.add_patch(Circle(place, radius, color=FAINT, linewidth=0, zorder=2))
        ends_deg = 360 * counts.cumsum() / max(counts.sum(), 1)
        for start, end, (_, _, colour) in zip([0, *ends_deg], ends_deg, SLICES, strict=False):
            if end > start:
                axes.add_patch(Wedge(place, radius, start, end, color=colour, linewidth=0, zorder=2))
    for _, label, colour in SLICES:
        axes.plot([], [], "o", color=colour, label=label)


def _draw_uavs(world: ReliefWorld, axes: Any, places: Array) -> None:
    model = world.model
    uavs = world.simulation.fleet.uavs
    points = np.column_stack([uavs["x"], uavs["y"]]) / model.area_m
    for crowd, uav in enumerate(world.simulation.service.cover.uav[-1, :, 0]):
        if uav != NOBODY:
            axes.plot(*np.transpose([points[uav], places[crowd]]), color=NEARBY, linewidth=1.2, zorder=1)
    width = 0.17 / np.sqrt(max(len(uavs), 6))
    for number, (uav, point) in enumerate(zip(uavs, points, strict=True)):
        corner = point + np.array([-width / 2, 0.045])
        if uav["landed"]:
            column, row = divmod(np.sum(uavs["landed"][:number] & (points[:number] == point).all(axis=1)), 5)
            corner += [1.2 * width * column, -0.095 - 0.022 * row]
        else:
            reach = Circle(point, model.range_m / model.area_m, facecolor="#0072b210", edgecolor=FAINT, zorder=1)
            axes.add_patch(reach)
            axes.plot(*np.transpose([point, places[uav["goal"]]]), ":", color=INK, linewidth=0.9, zorder=3)
        charge = uav["charge_wh"] / model.battery_wh
        colour = WORST if charge < LOW_CHARGE else INK
        axes.add_patch(Rectangle(corner, width, 0.014, facecolor="white", edgecolor=INK, linewidth=0.5, zorder=5))
        axes.add_patch(Rectangle(corner, width * charge, 0.014, color=colour, linewidth=0, zorder=6))
    style = {"marker": "X", "linestyle": "", "markersize": 8, "markeredgecolor": "white", "zorder": 4}
    axes.plot(*points[~uavs["returning"]].T, color=INK, label="UAV, with its charge", **style)
    axes.plot(*points[uavs["returning"]].T, color=FURTHER, label="on autopilot", **style)
    axes.plot([], [], color=NEARBY, label="link to a crowd")
    axes.plot([], [], ":", color=INK, label="way to its goal")


def _draw_sky(world: ReliefWorld, axes: Any, tick: int) -> None:
    """The zenith is in the middle, and north is up."""
    passes = world.passes
    sample = world.scene.beam.sample[tick]
    axes.add_patch(Circle(SKY_CENTRE, SKY_RADIUS, facecolor="#eef4fa", edgecolor=FAINT))
    mask_radius = SKY_RADIUS * (1 - world.config.elevation_mask_deg / 90)
    axes.add_patch(Circle(SKY_CENTRE, mask_radius, fill=False, edgecolor=FAINT, linestyle="--"))
    axes.text(SKY_CENTRE[0], SKY_CENTRE[1] + SKY_RADIUS + 0.02, "The sky, north up", ha="center", fontsize=8.5)
    caption = "No satellite in view"
    if passes.satellite[sample] != NO_SATELLITE:
        recent = np.arange(max(sample - TRAIL_S // SAMPLE_S, 0), sample + 1)
        recent = recent[passes.satellite[recent] == passes.satellite[sample]]
        azimuth = np.radians(passes.azimuth_deg[recent])
        radius = SKY_RADIUS * (1 - passes.elevation_deg[recent] / 90)
        trail = np.array(SKY_CENTRE) + radius[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        axes.plot(*trail.T, color=FAR, marker="D", markersize=6, markevery=[-1], linewidth=1.2)
        caption = f"Satellite {passes.satellite[sample]} at {passes.elevation_deg[sample]:.0f}°"
        caption += f"\nBeam: {world.scene.beam.rate_mbps[tick]:,.0f} Mbit/s"
    axes.text(SKY_CENTRE[0], SKY_CENTRE[1] - SKY_RADIUS - 0.03, caption, ha="center", va="top", fontsize=8.5)
