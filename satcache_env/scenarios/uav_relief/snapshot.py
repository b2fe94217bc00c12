"""The area as the replay shows it: crowds by their delay, pads, and UAVs with their links and goals."""

from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.painter import FAR, INK, NEAR, NEARBY, WORST
from satcache_env.core.snapshot import Backdrop, Lines, Marks, Shading, Snapshot
from satcache_env.scenarios.uav_relief.config import Config
from satcache_env.scenarios.uav_relief.flight import NOBODY
from satcache_env.scenarios.uav_relief.passes import NO_SATELLITE, Passes
from satcache_env.scenarios.uav_relief.scene import Scene
from satcache_env.scenarios.uav_relief.service import SATELLITE
from satcache_env.scenarios.uav_relief.step import Simulation

DELAY = "Mean delay (ms)"
MARGIN = 0.05  # of the area's side
SKY = 1.025  # the satellite is drawn in the margin, at the north-east corner


class LastSlot(NamedTuple):
    config: Config
    scene: Scene
    passes: Passes
    simulation: Simulation
    tick: int  # at which it ended
    requests: slice  # its rows among the episode's
    cached_items: Array  # [uav]
    chosen: Array  # [uav]: the place that its action named


def snapshot_of(slot: LastSlot) -> Snapshot:
    model = slot.simulation.model
    places_m = slot.scene.crowds.places_m[slot.tick].round()
    uavs = slot.simulation.fleet.uavs
    points_m = np.column_stack([uavs["x"], uavs["y"]]).round()
    overhead = slot.simulation.service.cover.uav[-1, :, 0]
    covered = np.flatnonzero(overhead != NOBODY)
    pads = [f"Pad {number}" for number in range(slot.config.pads)]
    ends_m = -MARGIN * model.area_m, (1 + MARGIN) * model.area_m
    square_m = model.area_m * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    return Snapshot(
        backdrop=Backdrop(ends_m, ends_m, [square_m], f"The area is {model.area_m / 1000:g} km a side."),
        lines=[
            Lines("Link to a crowd", points_m[overhead[covered]], places_m[covered], NEARBY),
            Lines("Way to a goal", points_m, places_m[uavs["goal"]], INK, is_dotted=True),
        ],
        marks=[
            Marks("Pad", pads, places_m[model.crowds :], {}, "square-open", 18, INK),
            _satellite(slot),
            _crowds(slot, places_m[: model.crowds]),
            _uavs(slot, points_m),
        ],
    )


def _satellite(slot: LastSlot) -> Marks:
    tick = slot.tick
    sample = slot.scene.beam.sample[tick]
    number = slot.passes.satellite[sample]
    service = slot.simulation.service
    sent = np.sum(service.outcomes["source"][slot.requests] == SATELLITE)
    in_view = f"satellite {number}, at {slot.passes.elevation_deg[sample]:.0f}°"
    facts: dict[str, Array | list[str]] = {
        "State": ["none in view" if number == NO_SATELLITE else in_view],
        "Beam (Mbit/s)": slot.scene.beam.rate_mbps[[tick]].round(),
        "Queue (s)": (service.links.beam_free_s - tick * slot.simulation.model.tick_s).clip(min=0).round(1),
        "Items sent": np.array([sent]),
    }
    corner_m = np.full((1, 2), round(SKY * slot.simulation.model.area_m))
    return Marks("Serving satellite", ["Serving satellite"], corner_m, facts, "diamond", 12, "#44546a")


def _crowds(slot: LastSlot, places_m: Array) -> Marks:
    model = slot.simulation.model
    rows = slot.requests
    crowd = slot.scene.requests.crowd[rows]
    served = slot.simulation.service.outcomes[rows]
    asked = np.bincount(crowd, minlength=model.crowds)
    delay_s = np.bincount(crowd, served["delay_s"], model.crowds) / np.maximum(asked, 1)
    facts = {
        "Requests": asked,
        "Dropped": np.bincount(crowd[served["source"] > SATELLITE], minlength=model.crowds),
        DELAY: np.rint(1000 * delay_s),
    }
    usual = model.demand_mbps / model.item_mbit * slot.config.slot_s
    size = 95 * np.sqrt(asked / usual).clip(0.3, 2.5) / np.sqrt(max(model.crowds, 10))
    names = [f"Crowd {number}" for number in range(model.crowds)]
    shading = Shading(DELAY, 1000 * model.deadline_s, (NEAR, FAR, WORST))
    return Marks("Crowd, sized by requests", names, places_m, facts, "circle", size.round(), shading)


def _uavs(slot: LastSlot, points_m: Array) -> Marks:
    uavs = slot.simulation.fleet.uavs
    served = slot.simulation.service.outcomes[slot.requests]
    received = served[served["uav"] != NOBODY]
    facts = {
        "State": [_state(slot, uav) for uav in uavs],
        "Charge (%)": np.rint(100 * uavs["charge_wh"] / slot.simulation.model.battery_wh),
        "Cached items": slot.cached_items,
        "Requests": np.bincount(received["uav"], minlength=len(uavs)),
        "Hits": np.bincount(received["uav"][received["cached"]], minlength=len(uavs)),
        "Last action": [f"go to {_name_of(slot, goal)}" for goal in slot.chosen],
    }
    return Marks("UAV", [f"UAV {number}" for number in range(len(uavs))], points_m, facts, "x", 12, INK)


def _state(slot: LastSlot, uav: Any) -> str:
    goal = _name_of(slot, uav["goal"])
    if uav["landed"]:
        return "on a pad"
    if uav["returning"]:
        return f"on autopilot to {goal}"
    x, y = slot.scene.crowds.places_m[slot.tick, uav["goal"]]
    return f"over {goal}" if uav["x"] == x and uav["y"] == y else f"flying to {goal}"


def _name_of(slot: LastSlot, goal: int) -> str:
    crowds = slot.simulation.model.crowds
    return f"crowd {goal}" if goal < crowds else f"pad {goal - crowds}"
