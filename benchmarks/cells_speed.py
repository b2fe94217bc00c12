"""How a step of the ground scenarios grows with ten times the users at the same density."""

import math
import time
from functools import partial
from typing import Any

import numpy as np
from peer import Turns

import satcache_env

RADIUS_M = 500 * math.sqrt(10)
TENFOLD: dict[str, dict[str, Any]] = {
    "uav_d2d": {"users": 600, "radius_m": RADIUS_M, "uavs": 30},
    "d2d_social": {"users": 5000, "radius_m": RADIUS_M, "small_cells": 40, "requests_per_slot": 4000},
}


def step_s(scenario: str, **settings: Any) -> float:
    env = satcache_env.make(scenario, max_cycles=40, **settings)
    env.reset(seed=0)
    actions = dict(zip(env.agents, np.random.default_rng(0).random((env.num_agents, env.candidates)), strict=True))
    started = time.perf_counter()
    while env.agents:
        env.step(actions)
    return (time.perf_counter() - started) / env.max_cycles


def main() -> None:
    for scenario, tenfold in TENFOLD.items():
        times = Turns({"plain": partial(step_s, scenario), "tenfold": partial(step_s, scenario, **tenfold)}, 3)
        plain_ms = 1000 * times.median("plain")
        growth = times.ratio("tenfold", "plain")
        print(f"{scenario}: {plain_ms:.2f} ms a step; tenfold, {growth:.1f} times that")


if __name__ == "__main__":
    main()
