"""The area as the replay shows it: crowds by their delay, pads, and UAVs with their links and goals."""

from typing import TYPE_CHECKING, Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.painter import FAR, INK, NEAR, NEARBY, WORST
from satcache_env.core.snapshot import Backdrop, Lines, Marks, Shading, Snapshot
from satcache_env.scenarios.uav_relief.flight import NOBODY
from satcache_env.scenarios.uav_relief.passes import NO_SATELLITE
from satcache_env.scenarios.uav_relief.service import SATELLITE

if TYPE_CHECKING:
    from satcache_env.scenarios.uav_relief.world import ReliefWorld

DELAY = "Mean delay (ms)"
MARGIN = 0.05  # of the area's side
SKY = 1.025  # the satellite is drawn in the margin, at the north-east corner


def snapshot_of(world: "ReliefWorld") -> Snapshot:
    model = world.model
    places_m = world.scene.crowds.places_m[world.cycle * model.ticks].round()
    uavs = world.simulation.fleet.uavs
    points_m = np.column_stack([uavs["x"], uavs["y"]]).round()
    overhead = world.simulation.service.cover.uav[-1, :, 0]
    covered = np.flatnonzero(overhead != NOBODY)
    pads = [f"Pad {number}" for number in range(world.config.pads)]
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
            _satellite(world),
            _crowds(world, places_m[: model.crowds]),
            _uavs(world, points_m),
        ],
    )


def _satellite(world: "ReliefWorld") -> Marks:
    tick = world.cycle * world.model.ticks
    sample = world.scene.beam.sample[tick]
    number = world.passes.satellite[sample]
    service = world.simulation.service
    sent = np.sum(service.outcomes["source"][world.requests_of(world.cycle - 1)] == SATELLITE)
    in_view = f"satellite {number}, at {world.passes.elevation_deg[sample]:.0f}°"
    facts: dict[str, Array | list[str]] = {
        "State": ["none in view" if number == NO_SATELLITE else in_view],
        "Beam (Mbit/s)": world.scene.beam.rate_mbps[[tick]].round(),
        "Queue (s)": (service.links.beam_free_s - tick * world.model.tick_s).clip(min=0).round(1),
        "Items sent": np.array([sent]),
    }
    corner_m = np.full((1, 2), round(SKY * world.model.area_m))
    return Marks("Serving satellite", ["Serving satellite"], corner_m, facts, "diamond", 12, "#44546a")


def _crowds(world: "ReliefWorld", places_m: Array) -> Marks:
    model = world.model
    rows = world.requests_of(world.cycle - 1)
    crowd = world.scene.requests.crowd[rows]
    served = world.simulation.service.outcomes[rows]
    asked = np.bincount(crowd, minlength=model.crowds)
    delay_s = np.bincount(crowd, served["delay_s"], model.crowds) / np.maximum(asked, 1)
    facts = {
        "Requests": asked,
        "Dropped": np.bincount(crowd[served["source"] > SATELLITE], minlength=model.crowds),
        DELAY: np.rint(1000 * delay_s),
    }
    usual = model.demand_mbps / model.item_mbit * world.config.slot_s
    size = 95 * np.sqrt(asked / usual).clip(0.3, 2.5) / np.sqrt(max(model.crowds, 10))
    names = [f"Crowd {number}" for number in range(model.crowds)]
    shading = Shading(DELAY, 1000 * model.deadline_s, (NEAR, FAR, WORST))
    return Marks("Crowd, sized by requests", names, places_m, facts, "circle", size.round(), shading)


def _uavs(world: "ReliefWorld", points_m: Array) -> Marks:
    uavs = world.simulation.fleet.uavs
    served = world.simulation.service.outcomes[world.requests_of(world.cycle - 1)]
    received = served[served["uav"] != NOBODY]
    chosen = world.last_actions[:, : world.places].argmax(axis=1) if world.agents_cache else world.last_actions
    facts = {
        "State": [_state(world, uav) for uav in uavs],
        "Charge (%)": np.rint(100 * uavs["charge_wh"] / world.model.battery_wh),
        "Cached items": world.caches.filled,
        "Requests": np.bincount(received["uav"], minlength=len(uavs)),
        "Hits": np.bincount(received["uav"][received["cached"]], minlength=len(uavs)),
        "Last action": [f"go to {_name_of(world, goal)}" for goal in chosen],
    }
    return Marks("UAV", [f"UAV {number}" for number in range(len(uavs))], points_m, facts, "x", 12, INK)


def _state(world: "ReliefWorld", uav: Any) -> str:
    goal = _name_of(world, uav["goal"])
    if uav["landed"]:
        return "on a pad"
    if uav["returning"]:
        return f"on autopilot to {goal}"
    x, y = world.scene.crowds.places_m[world.cycle * world.model.ticks, uav["goal"]]
    return f"over {goal}" if uav["x"] == x and uav["y"] == y else f"flying to {goal}"


def _name_of(world: "ReliefWorld", goal: int) -> str:
    return f"crowd {goal}" if goal < world.model.crowds else f"pad {goal - world.model.crowds}"
