"""The shared links: each crowd's D2D channel, each UAV's channel, and the beam.

Each carries one item at a time, in the order of the requests. A miss streams through its UAV, so it takes a turn on
the beam and one on the UAV's channel, and ends with the later. A request that would miss its deadline takes no turn.
"""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import plain_or_compiled
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.scene import Beam

DROPPED = math.inf  # in place of a delay


class Links(NamedTuple):
    """When each will have sent all that it has accepted."""

    d2d_free_s: Array  # [crowd]
    air_free_s: Array  # [uav]
    beam_free_s: Array  # [1]


def idle_links(crowds: int, uavs: int) -> Links:
    return Links(np.zeros(crowds), np.zeros(uavs), np.zeros(1))


@plain_or_compiled
def send_between_devices(model: Model, links: Links, crowd: int, time_s: float) -> float:
    """The delay, or DROPPED."""
    end_s = max(time_s, links.d2d_free_s[crowd]) + model.d2d_s
    if end_s - time_s > model.deadline_s:
        return DROPPED
    links.d2d_free_s[crowd] = end_s
    return end_s - time_s


@plain_or_compiled
def send_from_uav(
    model: Model, beam: Beam, links: Links, uav: int, air_s: float, cached: bool, time_s: float, tick: int
) -> float:
    """The delay, or DROPPED."""
    air_end_s = max(time_s, links.air_free_s[uav]) + air_s
    beam_end_s = links.beam_free_s[0]
    end_s = air_end_s
    if not cached:
        beam_end_s = _beam_end_s(model, beam, max(time_s, beam_end_s), tick, time_s + model.deadline_s)
        end_s = max(air_end_s, beam_end_s + beam.path_s[tick])
    if end_s - time_s > model.deadline_s:
        return DROPPED
    links.air_free_s[uav] = air_end_s
    links.beam_free_s[0] = beam_end_s
    return end_s - time_s


@plain_or_compiled
def _beam_end_s(model: Model, beam: Beam, start_s: float, tick: int, latest_s: float) -> float:
    """When the beam has carried one item, through changes of its rate and handovers. It is not before `tick`."""
    left_mbit = model.item_mbit
    while start_s <= latest_s:
        start_s = max(start_s, beam.resumes_s[tick])
        tick_end_s = (tick + 1) * model.tick_s
        if start_s < tick_end_s:
            room_mbit = (tick_end_s - start_s) * beam.rate_mbps[tick]
            if room_mbit >= left_mbit:
                return start_s + left_mbit / beam.rate_mbps[tick]
            left_mbit -= room_mbit
            start_s = tick_end_s
        tick += 1
    return DROPPED
