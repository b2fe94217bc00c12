"""An episode's metrics."""

import math

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.percentiles import DelayHistogram
from satcache_env.scenarios.uav_relief.service import DEVICE, OUT_OF_RANGE, SATELLITE, SOURCES, TOO_LATE, UAV_CACHE
from satcache_env.scenarios.uav_relief.step import Simulation

MBIT_PER_GB = 8000


def metrics_of(simulation: Simulation) -> dict[str, float]:
    model = simulation.model
    requests = simulation.service.requests
    count = int(requests.first[simulation.slot[0] * model.ticks])
    outcomes = simulation.service.outcomes[:count]
    by_source = np.bincount(outcomes["source"], minlength=len(SOURCES))
    shares = (by_source / (count or math.nan)).tolist()
    delays_ms = 1000 * outcomes["delay_s"]
    uavs = simulation.fleet.uavs
    return {
        "requests": count,
        "hit_ratio": shares[DEVICE] + shares[UAV_CACHE],
        "delay_ms": float(delays_ms.sum()) / (count or math.nan),
        "served_share": shares[DEVICE] + shares[UAV_CACHE] + shares[SATELLITE],
        "dropped_share": shares[TOO_LATE] + shares[OUT_OF_RANGE],
        "out_of_range_share": shares[OUT_OF_RANGE],
        "d2d_hit_ratio": shares[DEVICE],
        "uav_hit_ratio": shares[UAV_CACHE],
        "backhaul_gb": int(by_source[SATELLITE]) * model.item_mbit / MBIT_PER_GB,
        "energy_wh": float(uavs["used_wh"].sum()),
        "swaps": int(uavs["swaps"].sum()),
        "forced_returns": int(uavs["forced_returns"].sum()),
        "fairness": jains_fairness(requests.crowd[:count], outcomes["source"] <= SATELLITE),
    } | DelayHistogram().add(delays_ms).metrics()


def jains_fairness(crowds: Array, was_served: Array) -> float:
    """Of the shares that were served in time, over the crowds that asked: 1 if all are equal, and at least 1 / n."""
    asked = np.bincount(crowds)
    shares = np.bincount(crowds, was_served)[asked > 0] / asked[asked > 0]
    return float(shares.sum() ** 2 / (len(shares) * shares @ shares)) if shares.any() else math.nan
