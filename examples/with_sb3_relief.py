"""Teach Stable-Baselines3's PPO, with its stock MLP, to steer the UAVs of uav_relief. It takes about four minutes.

python examples/with_sb3_relief.py [AGENT_STEPS]
"""

import sys
import time
from functools import partial

import torch
from with_sb3 import PPO, as_policy

from satcache_agents import PolicySpec
from satcache_env.adapters.sb3 import SatCacheVecEnv
from satcache_eval import benchmark, print_results

from stable_baselines3.common.vec_env import VecNormalize  # isort: skip

DISCOUNT = 0.8


def main(steps: str = "5000000") -> None:
    torch.set_num_threads(1)  # the network is too small to gain from more
    env = VecNormalize(SatCacheVecEnv("uav_relief", copies=32), norm_obs=False, gamma=DISCOUNT)
    model = PPO(
        "MlpPolicy",
        env,
        learning_rate=lambda left: 1.5e-3 * left,
        n_steps=64,
        batch_size=2048,
        n_epochs=4,
        gamma=DISCOUNT,
        gae_lambda=0.8,
        seed=0,
    )
    started = time.monotonic()
    model.learn(int(steps))
    print(f"Trained for {time.monotonic() - started:.0f} s.")

    policies: dict[str, PolicySpec] = {name: name for name in ("random", "busiest", "busiest_nearby", "tuned_rule")}
    print_results(benchmark("uav_relief", policies | {"ppo": partial(as_policy, model)}, seeds=50, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
