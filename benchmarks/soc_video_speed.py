"""soc_video's speed beside libCacheSim's, its growth with the catalogue, and the memory that training takes."""

import sys
import tempfile
import time
from functools import partial

import numpy as np
from peer import in_turns, peak_gb, peer_rate

import satcache_env
from satcache_agents import View, load_policy
from satcache_env.core.env import SatCacheEnv


def recorded_rate(**settings: int) -> "partial[float]":
    """Requests a second through the PettingZoo interface. LRU's actions are recorded first, so only steps are timed."""
    env = satcache_env.make("soc_video", "paper", seed=0, **settings)
    env.reset()
    policy, actions = load_policy("lru", env.contract), []
    policy.reset(0)
    while env.agents:
        actions.append(dict(zip(env.agents, np.array(policy.act(View(env.world, "local"))), strict=True)))
        env.step(actions[-1])
    return partial(replay, env, actions)


def replay(env: SatCacheEnv, actions: list[dict[str, np.ndarray]]) -> float:
    env.reset(seed=0)
    started = time.perf_counter()
    for action in actions:
        env.step(action)
    return len(actions) * env.contract.settings.requests_per_slot / (time.perf_counter() - started)


def main() -> None:
    rates = in_turns({"peer": peer_rate, "paper": recorded_rate(), "large": recorded_rate(videos=200_000)})
    print(f"libCacheSim's LRU: {rates['peer']:,.0f} requests a second")
    print(f"soc_video paper:   {rates['paper']:,.0f}, a ratio of {rates['paper'] / rates['peer']:.2f} (at least 0.2)")
    print(f"A step with ten times the videos costs {rates['paper'] / rates['large']:.2f} times as much (at most 1.5)")
    with tempfile.TemporaryDirectory() as folder:  # 900 steps fill the replay buffer, save it, and evaluate
        train = ["train", "soc_video", "--agent", "maddpg", "--steps", "900", "--out", folder]
        print(f"Training peaks at {peak_gb([sys.executable, '-m', 'satcache_cli', *train]):.2f} GB (under 2)")


if __name__ == "__main__":
    main()
