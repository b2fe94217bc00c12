"""What each UAV knows of the crowds' demand: what it has seen, and what it has heard from others."""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf
from satcache_env.scenarios.uav_relief.flight import distance_m
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.scene import Crowds

NEVER = -1


class Knowledge(NamedTuple):
    """The last four are [uav, crowd]."""

    hears: Array  # [uav, uav]: whether the control link joins them; none hears itself
    seen_slot: Array  # of the latest sighting that it knows of, or NEVER
    own_slot: Array  # the same, before it has heard from the others in this slot
    expected_mbps: Array
    staleness: Array  # 0 for a sighting of now, rising to 1 as that tells less


def no_knowledge(uavs: int, crowds: int) -> Knowledge:
    shape = uavs, crowds
    hears = np.zeros((uavs, uavs), bool)
    return Knowledge(hears, np.full(shape, NEVER), np.full(shape, NEVER), np.zeros(shape), np.zeros(shape))


@compiled_leaf
def link_up(model: Model, uavs: Array, hears: Array) -> None:
    for one in range(len(uavs)):
        for other in range(len(uavs)):
            squared_m2 = (uavs[one].x - uavs[other].x) ** 2 + (uavs[one].y - uavs[other].y) ** 2
            hears[one, other] = one != other and squared_m2 < model.control_range_m**2


@compiled_leaf
def look_and_listen(model: Model, uavs: Array, crowds: Crowds, slot: int, knowledge: Knowledge) -> None:
    """As a slot starts. News travels one link in a slot, and a sighting fades towards the crowd's mean demand."""
    hears, seen_slot, own_slot, expected_mbps, staleness = knowledge
    places_m = crowds.places_m[slot * model.ticks]
    link_up(model, uavs, hears)
    for number in range(len(uavs)):
        uav = uavs[number]
        for crowd in range(model.crowds):
            if not uav.landed and distance_m(uav.x, uav.y, places_m, crowd) < model.range_m:
                seen_slot[number, crowd] = slot
            own_slot[number, crowd] = seen_slot[number, crowd]
    for number in range(len(uavs)):
        for other in range(len(uavs)):
            if hears[number, other]:
                for crowd in range(model.crowds):
                    seen_slot[number, crowd] = max(seen_slot[number, crowd], own_slot[other, crowd])
        for crowd in range(model.crowds):
            seen = seen_slot[number, crowd]
            mean_mbps = crowds.mean_mbps[crowd]
            expected_mbps[number, crowd] = mean_mbps
            staleness[number, crowd] = 1
            if seen != NEVER:
                trust = math.exp((seen - slot) * model.ticks * model.tick_s / model.surge_memory_s)
                expected_mbps[number, crowd] += trust * (crowds.reported_mbps[seen, crowd] - mean_mbps)
                staleness[number, crowd] -= trust
