"""Train Stable-Baselines3's PPO, with its stock MLP, through the compact interface, and benchmark it beside the rest.

python examples/with_sb3_compact.py [SCENARIO [PRESET [AGENT_STEPS]]]
"""

import sys
import time
from functools import partial
from typing import Any

from with_sb3 import PPO

from satcache_agents import CompactBatched, PolicySpec
from satcache_env.adapters.sb3 import SatCacheVecEnv
from satcache_env.registry import find
from satcache_eval import benchmark, print_results

from stable_baselines3.common.vec_env import VecNormalize  # isort: skip


def main(scenario: str = "soc_video", preset: str = "default", steps: str = "400000") -> None:
    # In leo_cdn it learns to cache alone, since one agent's routing hardly moves its difference reward.
    settings: dict[str, Any] = {"routing": "smoothed"} if scenario == "leo_cdn" else {}
    env = SatCacheVecEnv(scenario, preset=preset, interface="compact", reward="difference", **settings)
    options: dict[str, Any] = {"gamma": 0.5, "batch_size": min(512, int(steps))}
    if scenario == "leo_cdn":  # a write pays off later, so it needs a longer horizon and longer rollouts
        options = {"gamma": 0.9, "batch_size": min(1440, int(steps)), "n_epochs": 4, "learning_rate": 1e-3}
    model = PPO(
        "MlpPolicy",
        VecNormalize(env, norm_obs=False, gamma=options["gamma"]),
        n_steps=max(8 * options["batch_size"] // env.num_envs, 2),
        policy_kwargs={"log_std_init": -1.2},
        seed=0,
        **options,
    )
    started = time.monotonic()
    model.learn(int(steps))
    print(f"Trained for {time.monotonic() - started:.0f} s.")

    policies: dict[str, PolicySpec] = {name: name for name in ("random", find(scenario).reference)}
    policies["ppo"] = partial(CompactBatched, predict=lambda seen: model.predict(seen, deterministic=True)[0])
    print_results(benchmark(scenario, policies, preset=preset, settings=settings, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
