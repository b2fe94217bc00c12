"""A UAV's observation: a row for each crowd, and then for each pad."""

from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf, plain_or_compiled
from satcache_env.scenarios.uav_relief.flight import Fleet, distance_m, flight_wh, nearest_pad
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.sightings import Knowledge

FEATURES = (
    "valid",
    "pad",
    "goal",  # it is this UAV's goal now
    "distance",
    "way_home",  # the distance from there to the nearest pad
    "spare",  # the charge above the reserve, after flying there and home
    "size",  # the crowd's mean demand
    "demand",  # its expected demand
    "staleness",  # of the sighting behind that
    "nearby",  # the expected demand within range of there
    "unserved",  # the part of that which no other UAV's goal would cover sooner
    "hit_ratio",  # that this UAV has lately had with the crowd's community
    "chosen",  # how many others have it as their goal
    "nearer",  # whether a nearer one has
    "cover_left",  # how long others can go on covering the crowd
    "rival",  # the distance of the nearest other UAV that can be steered
    "wait",  # for the nearest pad, if it flew there by way of this row
    "charge",  # this and the rest are the same in every row
    "at_stake",  # `unserved` of its present goal
    "others_spare",  # the least charge that any other in the air has beyond its way home
    "others_low",  # the share of the others that are in the air with less to spare than this one
    "beam_rate",
    "beam_queue",
)
(
    VALID,
    PAD,
    GOAL,
    DISTANCE,
    WAY_HOME,
    SPARE,
    SIZE,
    DEMAND,
    STALENESS,
    NEARBY,
    UNSERVED,
    HIT_RATIO,
    CHOSEN,
    NEARER,
    COVER_LEFT,
    RIVAL,
    WAIT,
    CHARGE,
    AT_STAKE,
    OTHERS_SPARE,
    OTHERS_LOW,
    BEAM_RATE,
    BEAM_QUEUE,
) = range(len(FEATURES))
HALF_FLIGHT_S = 120  # a distance that takes this long shows as 0.5
HALF_WAIT_S = 240  # likewise a wait
HALF_DEMAND = 2  # likewise this many times a crowd's mean demand
TIE_M = 1e-6  # of two UAVs at one distance, the lower number counts as nearer


class Situation(NamedTuple):
    """What the features are made of, beside the fleet and each UAV's knowledge."""

    now_s: float
    places_m: Array  # [row, 2]
    mean_mbps: Array  # [crowd]
    community: Array  # [crowd]
    hit_ratio: Array  # [uav, community]
    beam_share: float  # of the rate from overhead
    beam_queue_s: float


class Scratch(NamedTuple):
    near: Array  # [row, crowd]: the first near_count[row] are the crowds within range of that row
    near_count: Array
    home_pad: Array  # [row]: the nearest pad
    home_m: Array  # [row]: its distance
    away_m: Array  # [uav, row]
    spare_wh: Array  # [uav]: beyond its way home and the reserve
    covered_in_m: Array  # [crowd]: how far the first other UAV that will cover it has yet to fly
    pad_free_s: Array  # [row], of which the pads' are used


def new_scratch(uavs: int, crowds: int, rows: int) -> Scratch:
    near = np.zeros((rows, crowds), np.int64)
    counts, pads = np.zeros((2, rows), np.int64)
    return Scratch(
        near, counts, pads, np.zeros(rows), np.zeros((uavs, rows)), np.zeros(uavs), np.zeros(crowds), np.zeros(rows)
    )


@plain_or_compiled
def squashed(value: float, half: float) -> float:
    return value / (value + half)


@compiled_leaf
def observe(model: Model, fleet: Fleet, knowledge: Knowledge, now: Situation, scratch: Scratch, rows: Array) -> None:
    """Fill in `rows` [uav, row, feature]. A UAV's rows depend on no UAV that it does not hear."""
    _survey(model, fleet.uavs, now.places_m, scratch)
    for number in range(len(fleet.uavs)):
        own = rows[number]
        for row in range(len(own)):
            for feature in range(own.shape[1]):
                own[row, feature] = 0
        _hear_others(model, fleet.uavs, knowledge.hears[number], now, scratch, number, own)
        _describe_rows(model, fleet.uavs[number], knowledge, now, scratch, number, own)
        _describe_self(model, fleet.uavs, knowledge.hears[number], now, scratch, number, own)


@plain_or_compiled
def _survey(model: Model, uavs: Array, places_m: Array, scratch: Scratch) -> None:
    """The distances, which are the same for every observer."""
    for row in range(len(places_m)):
        x = places_m[row, 0]
        y = places_m[row, 1]
        scratch.home_pad[row], scratch.home_m[row] = nearest_pad(model, x, y, places_m)
        count = 0
        for crowd in range(model.crowds if row < model.crowds else 0):
            if (places_m[crowd, 0] - x) ** 2 + (places_m[crowd, 1] - y) ** 2 < model.range_m**2:
                scratch.near[row, count] = crowd
                count += 1
        scratch.near_count[row] = count
    for number in range(len(uavs)):
        uav = uavs[number]
        for row in range(len(places_m)):
            scratch.away_m[number, row] = distance_m(uav.x, uav.y, places_m, row) + number * TIE_M
        _, home_m = nearest_pad(model, uav.x, uav.y, places_m)
        scratch.spare_wh[number] = max(uav.charge_wh - flight_wh(model, home_m) - model.reserve_wh, 0)


@plain_or_compiled
def _spare_at_wh(model: Model, uav: Any, scratch: Scratch, number: int, row: int) -> float:
    charge_wh = model.battery_wh if uav.landed else uav.charge_wh
    trip_wh = flight_wh(model, scratch.away_m[number, row] + scratch.home_m[row])
    return max(charge_wh - trip_wh - model.reserve_wh, 0)


@plain_or_compiled
def _hear_others(
    model: Model, uavs: Array, hears: Array, now: Situation, scratch: Scratch, number: int, own: Array
) -> None:
    """The features that follow from the others' goals, and when each crowd will be covered and each pad free."""
    rows = len(now.places_m)
    for row in range(rows):
        rival_m = np.inf
        for other in range(len(uavs)):
            if hears[other] and not (uavs[other].returning or uavs[other].landed):
                rival_m = min(rival_m, scratch.away_m[other, row])
        own[row, RIVAL] = 1 if rival_m == np.inf else squashed(rival_m, HALF_FLIGHT_S * model.speed_mps)
        scratch.pad_free_s[row] = now.now_s
    for crowd in range(model.crowds):
        scratch.covered_in_m[crowd] = np.inf

    for other in range(len(uavs)):
        if not hears[other]:
            continue
        uav = uavs[other]
        away_m = scratch.away_m[other, uav.goal]
        own[uav.goal, CHOSEN] = min(own[uav.goal, CHOSEN] + 0.5, 1)
        if away_m < scratch.away_m[number, uav.goal]:
            own[uav.goal, NEARER] = 1
        left = _spare_at_wh(model, uav, scratch, other, uav.goal) / model.battery_wh
        for crowd in scratch.near[uav.goal, : scratch.near_count[uav.goal]]:
            scratch.covered_in_m[crowd] = min(scratch.covered_in_m[crowd], away_m)
            own[crowd, COVER_LEFT] = max(own[crowd, COVER_LEFT], left)
        if uav.landed:
            pad, _ = nearest_pad(model, uav.x, uav.y, now.places_m)
            scratch.pad_free_s[pad] = max(scratch.pad_free_s[pad], uav.ready_s)
    for other in range(len(uavs)):
        pad = uavs[other].goal
        is_inbound = hears[other] and pad >= model.crowds and not uavs[other].landed
        if is_inbound and scratch.away_m[other, pad] < scratch.away_m[number, pad]:
            arrival_s = now.now_s + scratch.away_m[other, pad] / model.speed_mps
            scratch.pad_free_s[pad] = max(scratch.pad_free_s[pad], arrival_s) + model.swap_s


@plain_or_compiled
def _describe_rows(
    model: Model, uav: Any, knowledge: Knowledge, now: Situation, scratch: Scratch, number: int, own: Array
) -> None:
    half_m = HALF_FLIGHT_S * model.speed_mps
    half_mbps = HALF_DEMAND * model.demand_mbps
    expected_mbps = knowledge.expected_mbps[number]
    for row in range(len(now.places_m)):
        away_m = scratch.away_m[number, row]
        own[row, VALID] = 1
        own[row, PAD] = row >= model.crowds
        own[row, GOAL] = row == uav.goal
        own[row, DISTANCE] = squashed(away_m, half_m)
        own[row, WAY_HOME] = squashed(scratch.home_m[row], half_m)
        own[row, SPARE] = _spare_at_wh(model, uav, scratch, number, row) / model.battery_wh

        landing_s = now.now_s + (away_m + scratch.home_m[row]) / model.speed_mps
        own[row, WAIT] = squashed(max(scratch.pad_free_s[scratch.home_pad[row]] - landing_s, 0), HALF_WAIT_S)

        nearby_mbps = 0.0
        unserved_mbps = 0.0
        for crowd in scratch.near[row, : scratch.near_count[row]]:
            nearby_mbps += expected_mbps[crowd]
            if away_m < scratch.covered_in_m[crowd]:
                unserved_mbps += expected_mbps[crowd]
        own[row, NEARBY] = squashed(nearby_mbps, half_mbps)
        own[row, UNSERVED] = squashed(unserved_mbps, half_mbps)

        if row < model.crowds:
            own[row, SIZE] = squashed(now.mean_mbps[row], half_mbps)
            own[row, DEMAND] = squashed(expected_mbps[row], half_mbps)
            own[row, STALENESS] = knowledge.staleness[number, row]
            own[row, HIT_RATIO] = now.hit_ratio[number, now.community[row]]


@plain_or_compiled
def _describe_self(
    model: Model, uavs: Array, hears: Array, now: Situation, scratch: Scratch, number: int, own: Array
) -> None:
    least_wh = model.battery_wh
    lower = 0
    for other in range(len(uavs)):
        if hears[other] and not uavs[other].landed and uavs[other].goal < model.crowds:
            least_wh = min(least_wh, scratch.spare_wh[other])
            lower += scratch.spare_wh[other] < scratch.spare_wh[number]
    charge = max(uavs[number].charge_wh / model.battery_wh, 0)
    at_stake = own[uavs[number].goal, UNSERVED]
    for row in range(len(now.places_m)):
        own[row, CHARGE] = charge
        own[row, AT_STAKE] = at_stake
        own[row, OTHERS_SPARE] = least_wh / model.battery_wh
        own[row, OTHERS_LOW] = lower / len(uavs)
        own[row, BEAM_RATE] = now.beam_share
        own[row, BEAM_QUEUE] = min(now.beam_queue_s / model.deadline_s, 1)
