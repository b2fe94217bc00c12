"""A step of leo_cdn, with its observations and geometry, beside libCacheSim's LRU; and an episode's memory."""

import sys
import time
from collections.abc import Callable
from typing import Any

from peer import Turns, peak_gb, peer_rate

import satcache_env
from satcache_agents import View
from satcache_eval import prepare

STEPS = 16  # in a turn: one batch of orbits, and two broadcasts


def stepping(preset: str, **settings: Any) -> Callable[[], float]:
    """The seconds of a step under `tuned_rule`, whose own time is left out."""
    world, policy = prepare(satcache_env.task("leo_cdn", preset, **settings), "tuned_rule")
    world.reset(0)

    def seconds() -> float:
        spent = 0.0
        for _ in range(STEPS):
            actions = policy.act(View(world, "local"))
            started = time.perf_counter()
            world.step(actions)
            assert world.observations.size and world.infos  # which are worked out when they are read
            spent += time.perf_counter() - started
        return spent / STEPS

    for _ in range(8):  # so that the caches are no longer empty
        seconds()
    return seconds


def main() -> None:
    measures = {"default": stepping("default"), "starlink": stepping("starlink")}
    measures |= {"large": stepping("starlink", items=3_300_000), "request": lambda: 1 / peer_rate()}
    times = Turns(measures, rounds=9)
    print(f"A step of starlink takes {1000 * times.median('starlink'):.1f} ms, which is as long as:")
    print(f"  {times.ratio('starlink', 'request'):,.0f} requests of libCacheSim's LRU")
    print(f"  {times.ratio('starlink', 'default'):.1f} steps of default")
    print(f"With ten times the catalogue it takes {times.ratio('large', 'starlink'):.2f} times as long.")
    episode = "import satcache_env as e, satcache_eval as v; "
    episode += "v.rollout(*v.prepare(e.task('leo_cdn', 'starlink'), 'tuned_rule'), 0)"
    print(f"An episode takes {peak_gb([sys.executable, '-c', episode]):.2f} GB.")


if __name__ == "__main__":
    main()
