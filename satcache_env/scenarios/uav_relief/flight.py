"""Flight, batteries and swaps, and the UAVs to which each crowd attaches. All move in ticks."""

import math
from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf, plain_or_compiled
from satcache_env.scenarios.uav_relief.model import HOUR_S, Model

NOBODY = -1
UAV = np.dtype(
    [
        ("x", np.float64),  # metres east of the south-west corner
        ("y", np.float64),  # and north of it
        ("charge_wh", np.float64),
        ("goal", np.int64),  # a crowd, or after the crowds a pad
        ("returning", np.bool_),  # the autopilot is flying it to a pad
        ("landed", np.bool_),
        ("ready_s", np.float64),  # when its latest swap ends
        ("used_wh", np.float64),  # these four are totals over the episode
        ("loaded_wh", np.float64),
        ("swaps", np.int64),
        ("forced_returns", np.int64),
    ],
    align=True,
)


class Fleet(NamedTuple):
    uavs: Array  # of UAV
    pad_free_s: Array  # [pad]: when it will have served all that have landed


class Cover(NamedTuple):
    """For each crowd, the UAVs with the best and the next best rate. Each is [tick of a slot, crowd, 2]."""

    uav: Array  # or NOBODY
    air_s: Array  # the time of one item on that UAV's channel


def launched_fleet(model: Model, count: int, places_m: Array, way_home_wh: float, rng: np.random.Generator) -> Fleet:
    """As in the middle of an operation: anywhere in the air, partly charged, and making for the nearest crowd."""
    uavs = np.zeros(count, UAV)
    starts_m = rng.uniform(0, model.area_m, (count, 2))
    uavs["x"], uavs["y"] = starts_m.T
    uavs["charge_wh"] = rng.uniform(model.reserve_wh + way_home_wh, model.battery_wh, count)
    uavs["goal"] = np.linalg.norm(starts_m[:, None] - places_m[: model.crowds], axis=2).argmin(axis=1)
    return Fleet(uavs, np.zeros(len(places_m) - model.crowds))


def empty_cover(model: Model) -> Cover:
    shape = model.ticks, model.crowds, 2
    return Cover(np.full(shape, NOBODY), np.zeros(shape))


@plain_or_compiled
def distance_m(x: float, y: float, places_m: Array, row: int) -> float:
    return math.sqrt((places_m[row, 0] - x) ** 2 + (places_m[row, 1] - y) ** 2)


@plain_or_compiled
def flight_wh(model: Model, metres: float) -> float:
    return metres * (model.flight_w / (model.speed_mps * HOUR_S))


@plain_or_compiled
def nearest_pad(model: Model, x: float, y: float, places_m: Array) -> tuple[int, float]:
    """Its row, and its distance."""
    nearest = model.crowds
    least_m = distance_m(x, y, places_m, nearest)
    for pad in range(model.crowds + 1, len(places_m)):
        metres = distance_m(x, y, places_m, pad)
        if metres < least_m:
            nearest = pad
            least_m = metres
    return nearest, least_m


@plain_or_compiled
def is_steerable(model: Model, uav: Any, now_s: float) -> bool:
    """Not under the autopilot, nor held at a pad for the whole of the coming slot."""
    return not uav.returning and uav.ready_s < now_s + model.ticks * model.tick_s


@compiled_leaf
def steer(model: Model, uavs: Array, goals: Array, now_s: float) -> None:
    for number in range(len(uavs)):
        if is_steerable(model, uavs[number], now_s):
            uavs[number].goal = goals[number]


@compiled_leaf
def fly(model: Model, fleet: Fleet, places_m: Array, now_s: float) -> None:
    """One tick from `now_s`. `places_m` [row, 2] is where the crowds and the pads are at its end."""
    end_s = now_s + model.tick_s
    for number in range(len(fleet.uavs)):
        uav = fleet.uavs[number]
        is_parked = uav.goal >= model.crowds and distance_m(uav.x, uav.y, places_m, uav.goal) == 0
        if uav.landed and uav.charge_wh == model.battery_wh and uav.ready_s <= now_s and not is_parked:
            uav.landed = False
        if not uav.landed and _move(model, uav, places_m):
            pad = uav.goal - model.crowds
            uav.landed = True
            uav.returning = False
            uav.ready_s = max(end_s, fleet.pad_free_s[pad]) + model.swap_s
            fleet.pad_free_s[pad] = uav.ready_s
        if uav.landed and uav.ready_s <= end_s and uav.charge_wh < model.battery_wh:
            uav.loaded_wh += model.battery_wh - uav.charge_wh
            uav.charge_wh = model.battery_wh
            uav.swaps += 1


@plain_or_compiled
def _move(model: Model, uav: Any, places_m: Array) -> bool:
    """Towards its goal, or home if the tick would leave too little for that. Returns whether it has reached a pad."""
    x, y, spent_wh, arrived = _leg(model, uav, places_m)
    _, home_m = nearest_pad(model, x, y, places_m)
    if uav.charge_wh - spent_wh - flight_wh(model, home_m) < model.reserve_wh:
        pad, _ = nearest_pad(model, uav.x, uav.y, places_m)
        if uav.goal != pad:
            uav.goal = pad
            uav.returning = True
            uav.forced_returns += 1
            x, y, spent_wh, arrived = _leg(model, uav, places_m)
    uav.x = x
    uav.y = y
    uav.charge_wh -= spent_wh
    uav.used_wh += spent_wh
    return arrived and uav.goal >= model.crowds


@plain_or_compiled
def _leg(model: Model, uav: Any, places_m: Array) -> tuple[float, float, float, bool]:
    """Where a tick takes it, the energy for that, and whether it is at its goal. Over a crowd it then hovers."""
    goal_x = places_m[uav.goal, 0]
    goal_y = places_m[uav.goal, 1]
    left_m = distance_m(uav.x, uav.y, places_m, uav.goal)
    reach_m = model.speed_mps * model.tick_s
    if left_m > reach_m:
        share = reach_m / left_m
        return uav.x + share * (goal_x - uav.x), uav.y + share * (goal_y - uav.y), flight_wh(model, reach_m), False
    hover_s = model.tick_s - left_m / model.speed_mps if uav.goal < model.crowds else 0.0
    return goal_x, goal_y, flight_wh(model, left_m) + hover_s * model.hover_w / HOUR_S, True


@compiled_leaf
def attach(model: Model, uavs: Array, places_m: Array, air_times_s: Array, cover: Cover, tick: int) -> None:
    """Fill in one tick of the slot. The nearest UAV in the air has the best rate."""
    for crowd in range(model.crowds):
        best = NOBODY
        second = NOBODY
        best_m2 = model.range_m**2
        second_m2 = best_m2
        for number in range(len(uavs)):
            uav = uavs[number]
            squared_m2 = (places_m[crowd, 0] - uav.x) ** 2 + (places_m[crowd, 1] - uav.y) ** 2
            if squared_m2 >= second_m2 or uav.landed:
                continue
            if squared_m2 < best_m2:
                best, second = number, best
                best_m2, second_m2 = squared_m2, best_m2
            else:
                second = number
                second_m2 = squared_m2
        cover.uav[tick, crowd, 0] = best
        cover.uav[tick, crowd, 1] = second
        if best != NOBODY:
            cover.air_s[tick, crowd, 0] = _air_s(model, air_times_s, best_m2)
        if second != NOBODY:
            cover.air_s[tick, crowd, 1] = _air_s(model, air_times_s, second_m2)


@plain_or_compiled
def _air_s(model: Model, air_times_s: Array, squared_m2: float) -> float:
    place = math.sqrt(squared_m2) / model.range_m * (len(air_times_s) - 1)
    below = min(int(place), len(air_times_s) - 2)
    return air_times_s[below] + (place - below) * (air_times_s[below + 1] - air_times_s[below])
