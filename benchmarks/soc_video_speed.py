"""soc_video's speed beside libCacheSim's: through PettingZoo, on the vector path, and with a larger catalogue."""

import time
from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from peer import Turns, peer_rate

import satcache_env
from satcache_agents import Array, View, load_policy

ENVS = 16


def recorded(seed: int, **settings: Any) -> Array:
    """LRU's actions [step, agent, C]. They are played back, so that only steps are timed."""
    world = satcache_env.task("soc_video", "paper", **settings).world()
    policy = load_policy("lru", world.contract)
    actions = []
    world.reset(seed)
    policy.reset(seed)
    while not world.done:
        actions.append(policy.act(View(world, "local")))
        world.step(actions[-1])
    return np.array(actions)


def playing(env: Any, actions: Any, copies: int = 1, parts: int = 1) -> Callable[[], float]:
    """Each call plays the episode's next part, so that a turn is short."""
    steps = len(actions) // parts
    starts = cycle(range(0, len(actions), steps))

    def rate() -> float:
        if (first := next(starts)) == 0:
            env.reset(seed=0)
        started = time.perf_counter()
        for action in actions[first : first + steps]:
            env.step(action)
        return copies * steps * env.contract.settings.requests_per_slot / (time.perf_counter() - started)

    return rate


def parallel(**settings: Any) -> Callable[[], float]:
    env = satcache_env.make("soc_video", "paper", **settings)
    return playing(env, [dict(zip(env.possible_agents, step, strict=True)) for step in recorded(0, **settings)])


def main() -> None:
    measures = {"peer": peer_rate, "paper": parallel(), "large": parallel(videos=200_000)}
    actions = np.stack([recorded(seed) for seed in range(ENVS)], axis=1)
    for workers in (1, 2):
        vector = satcache_env.make_vector("soc_video", ENVS, "paper", workers=workers)
        measures[f"{workers}"] = playing(vector, actions, ENVS, parts=6)
    rates = Turns(measures, rounds=60)
    ratios = {name: rates.ratio(name, "peer") for name in measures}
    print(f"libCacheSim's LRU serves {rates.median('peer'):,.0f} requests a second. Of that, soc_video paper reaches:")
    print(f"  {ratios['paper']:.2f} through PettingZoo")
    print(f"  {ratios['1']:.2f} as a vector of {ENVS} on one core")
    print(f"  {ratios['2']:.2f} on two, which is {rates.ratio('2', '1'):.2f} times one")
    print(f"A step with ten times the videos costs {rates.ratio('paper', 'large'):.2f} times as much")


if __name__ == "__main__":
    main()
