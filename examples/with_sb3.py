"""Train Stable-Baselines3's stock PPO, shared by all agents, and benchmark it.

python examples/with_sb3.py [SCENARIO [PRESET [AGENT_STEPS]]]
satcache benchmark soc_video --preset tiny --policies random,lru,examples/with_sb3.py:saved
"""

import sys
from pathlib import Path
from typing import Any

from satcache_agents import Batched
from satcache_env import Contract, SatCacheError
from satcache_env.adapters.sb3 import SatCacheVecEnv
from satcache_env.registry import find
from satcache_eval import benchmark, print_results

from stable_baselines3 import PPO  # isort: skip (after the adapter, which says how to install it)


def file_for(scenario: str, preset: str) -> Path:
    return Path("runs", f"sb3-ppo-{scenario}-{preset}.zip")


def as_policy(model: Any, contract: Contract) -> Batched:
    return Batched(contract, lambda observations: model.predict(observations, deterministic=True)[0])


def saved(contract: Contract) -> Batched:
    """The way back into `satcache benchmark`."""
    if not (file := file_for(contract.scenario, contract.preset)).exists():
        raise SatCacheError(f"{file} does not exist; run this example first")
    return as_policy(PPO.load(file), contract)


def main(scenario: str = "soc_video", preset: str = "tiny", steps: str = "400000") -> None:
    if (file := file_for(scenario, preset)).exists():
        sys.exit(f"error: {file} exists; move it away to train again")
    env = SatCacheVecEnv(scenario, copies=2, preset=preset)
    PPO("MlpPolicy", env, n_steps=min(2048, int(steps) // env.num_envs // 2), seed=0).learn(int(steps)).save(file)
    reference = find(scenario).reference
    print_results(benchmark(scenario, {"random": "random", reference: reference, "ppo": saved}, preset=preset, jobs=1))


if __name__ == "__main__":
    main(*sys.argv[1:])
