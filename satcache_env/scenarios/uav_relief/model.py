"""The constants that the compiled step reads, worked out from the settings."""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.cell.radio import TERRAINS, Band, air_loss_db, linear
from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.scenarios.uav_relief.config import Config
from satcache_env.scenarios.uav_relief.power import propulsion_w

LONGEST_TICK_S = 10  # flight and coverage move in ticks, so that the length of a slot only sets how often UAVs decide
HOUR_S = 3600
CARRIER_GHZ = 2.0
NOISE_DBM_PER_HZ = -167  # thermal noise, and a noise figure of 7 dB
DISTANCES = 256  # at which the radio's rate is worked out; between them it is interpolated


class Model(NamedTuple):
    crowds: int
    ticks: int  # in a slot
    tick_s: float
    area_m: float
    speed_mps: float
    range_m: float
    control_range_m: float
    flight_w: float
    hover_w: float
    battery_wh: float
    reserve_wh: float
    swap_s: float
    item_mbit: float
    deadline_s: float
    d2d_s: float  # the time of one item on a crowd's channel
    beam_mbps: float  # from overhead
    demand_mbps: float  # a crowd's mean
    surge_memory_s: float  # the time in which what is known of a surge fades to 1/e
    reward_per_s: float  # for each second that is saved


def model_of(config: Config, crowds: int) -> Model:
    ticks = math.ceil(config.slot_s / LONGEST_TICK_S)
    requests_per_slot = crowds * config.demand_mbps / config.item_mbit * config.slot_s
    return Model(
        crowds=crowds,
        ticks=ticks,
        tick_s=config.slot_s / ticks,
        area_m=float(config.area_m),
        speed_mps=float(config.speed_mps),
        range_m=float(config.range_m),
        control_range_m=float(config.control_range_m),
        flight_w=propulsion_w(config.speed_mps) + config.payload_w,
        hover_w=propulsion_w(0) + config.payload_w,
        battery_wh=float(config.battery_wh),
        reserve_wh=config.reserve_share * config.battery_wh,
        swap_s=float(config.swap_s),
        item_mbit=float(config.item_mbit),
        deadline_s=float(config.deadline_s),
        d2d_s=config.item_mbit / config.d2d_mbps,
        beam_mbps=float(config.beam_mbps),
        demand_mbps=float(config.demand_mbps),
        surge_memory_s=config.surge_s * (1 - config.surge_share),
        reward_per_s=1 / (config.deadline_s * requests_per_slot),
    )


def air_times_s(config: Config) -> Array:
    """The time of one item on a UAV's channel, at even distances over the ground from 0 to its range."""
    ground_m = np.linspace(0, config.range_m, DISTANCES)
    loss_db = air_loss_db(ground_m, config.height_m, CARRIER_GHZ, TERRAINS[config.terrain])
    rate_mbps = Band(config.bandwidth_mhz, NOISE_DBM_PER_HZ).rate_mbps(1, linear(config.power_dbm - loss_db))
    times_s = config.item_mbit / rate_mbps
    if times_s[0] >= config.deadline_s:
        raise SatCacheError(
            f"a UAV overhead needs {times_s[0]:.3g} s to send an item, so none would meet deadline_s="
            f"{config.deadline_s:g}; raise bandwidth_mhz, power_dbm or deadline_s, or lower item_mbit"
        )
    return times_s


def pad_places(config: Config) -> Array:
    """[pad, 2] in metres from the south-west corner: one in the centre, or several on a circle around it."""
    angle = 2 * np.pi * np.arange(config.pads) / config.pads
    radius = 0.3 if config.pads > 1 else 0
    return config.area_m * (0.5 + radius * np.column_stack([np.cos(angle), np.sin(angle)]))


def longest_way_home_wh(model: Model, pads: Array) -> float:
    """From the corner that is farthest from any pad. A battery must do for the way there and back."""
    corners = model.area_m * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    farthest_m = np.linalg.norm(corners[:, None] - pads, axis=2).min(axis=1).max()
    needed_wh = float(farthest_m / model.speed_mps * model.flight_w / HOUR_S)
    if 2 * needed_wh > model.battery_wh - model.reserve_wh:
        raise SatCacheError(
            f"battery_wh={model.battery_wh:g} is too small to reach a pad: the flight to the farthest corner and back "
            f"takes {2 * needed_wh:.3g} Wh, and the reserve {model.reserve_wh:.3g}; raise it, or lower area_m"
        )
    return needed_wh
