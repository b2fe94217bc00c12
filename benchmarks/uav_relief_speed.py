"""A vector of uav_relief against one of VMAS's navigation on one core, and how a step grows with the world.

VMAS is GPL, so it is only ever run beside SatCache. Resets count, and choosing the actions does not.
"""

import math
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import torch
import vmas
from peer import Turns

import satcache_env
from satcache_agents import load_policy

WORLDS = 64
AGENTS = 6
STEPS = 180
TENFOLD: dict[str, dict[str, Any]] = {
    "crowds": {"crowds": 100, "area_m": 4000 * math.sqrt(10), "battery_wh": 300, "beam_mbps": 750},
    "UAVs": {"uavs": 60, "pads": 10},
    "items": {"items": 20_000, "capacity_items": 6000},
}


def agent_step_s(worlds: int, **settings: Any) -> float:
    """Under tuned_rule, since random flight leaves most requests out of range, where they cost little."""
    envs = satcache_env.make_vector("uav_relief", worlds, workers=1, **settings)
    rule: Any = load_policy("tuned_rule", envs.contract)
    started = process_time()
    observations, _ = envs.reset(seed=0)
    spent = process_time() - started
    for _ in range(STEPS):
        goals = rule.goals(None, observations.reshape(-1, envs.candidates, len(envs.feature_names)))
        started = process_time()
        observations, *_ = envs.step(np.reshape(goals, (worlds, -1)))
        spent += process_time() - started
    return spent / (STEPS * worlds * len(envs.possible_agents))


def peers_agent_step_s() -> float:
    envs = vmas.make_env("navigation", WORLDS, n_agents=AGENTS, seed=0)
    actions = list(2 * torch.rand(AGENTS, WORLDS, 2) - 1)
    started = process_time()
    envs.reset()
    for _ in range(STEPS):
        envs.step(actions)
    return (process_time() - started) / (STEPS * WORLDS * AGENTS)


def main() -> None:
    torch.set_num_threads(1)
    times = Turns({"ours": partial(agent_step_s, WORLDS), "vmas": peers_agent_step_s}, 5)
    rate = 1 / (AGENTS * times.median("ours"))
    print(f"{WORLDS} worlds make {rate:,.0f} steps a second, {times.ratio('vmas', 'ours'):.2f} times as many as VMAS's")
    measures = {name: partial(agent_step_s, 8, **settings) for name, settings in {"default": {}, **TENFOLD}.items()}
    times = Turns(measures, 3)
    for name in TENFOLD:
        print(f"Ten times the {name} cost {times.ratio(name, 'default'):.1f} times as much for each agent")


if __name__ == "__main__":
    main()
