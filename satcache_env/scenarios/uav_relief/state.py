"""The summary of the whole world that central critics read."""

from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf, plain_or_compiled
from satcache_env.scenarios.uav_relief.features import HALF_DEMAND, HALF_WAIT_S, Situation, squashed
from satcache_env.scenarios.uav_relief.flight import NOBODY, Fleet
from satcache_env.scenarios.uav_relief.model import Model

OVERALL = 5
OF_A_UAV = 6
OF_A_CROWD = 4


def blank_state(uavs: int, crowds: int, pads: int) -> Array:
    return np.zeros(OVERALL + OF_A_UAV * uavs + OF_A_CROWD * crowds + pads, np.float32)


@compiled_leaf
def summarise(model: Model, fleet: Fleet, now: Situation, demand_mbps: Array, serving: Array, state: Array) -> None:
    """`demand_mbps` is what each crowd reports, and `serving` the UAV to which it is attached."""
    total_mbps = 0.0
    covered_mbps = 0.0
    fetched_mbps = 0.0
    at = OVERALL
    for number in range(len(fleet.uavs)):
        uav = fleet.uavs[number]
        at = _put(state, at, (uav.x / model.area_m, uav.y / model.area_m))
        at = _put(state, at, (now.places_m[uav.goal, 0] / model.area_m, now.places_m[uav.goal, 1] / model.area_m))
        at = _put(state, at, (uav.charge_wh / model.battery_wh, 1.0 if uav.landed else 0.0))
    for crowd in range(model.crowds):
        is_covered = serving[crowd] != NOBODY
        total_mbps += demand_mbps[crowd]
        if is_covered:
            covered_mbps += demand_mbps[crowd]
            fetched_mbps += demand_mbps[crowd] * (1 - now.hit_ratio[serving[crowd], now.community[crowd]])
        demand = squashed(demand_mbps[crowd], HALF_DEMAND * model.demand_mbps)
        at = _put(state, at, (now.places_m[crowd, 0] / model.area_m, now.places_m[crowd, 1] / model.area_m))
        at = _put(state, at, (demand, 1.0 if is_covered else 0.0))
    for free_s in fleet.pad_free_s:
        at = _put(state, at, (squashed(max(free_s - now.now_s, 0), HALF_WAIT_S),))
    usual_mbps = model.crowds * model.demand_mbps
    at = _put(state, 0, (squashed(total_mbps, usual_mbps), squashed(covered_mbps, usual_mbps)))
    _put(state, at, (squashed(fetched_mbps, model.beam_mbps), now.beam_share, now.beam_queue_s / model.deadline_s))


@plain_or_compiled
def _put(state: Array, at: int, values: Any) -> int:
    """Returns the place after them."""
    for value in values:
        state[at] = min(max(value, 0), 1)
        at += 1
    return at
