"""From the start of a process to its first step, with compiled code cached, beside importing the main libraries."""

import subprocess
import sys
import time
from functools import partial

from peer import Turns

import satcache_env

FIRST_STEP = """
import satcache_env
env = satcache_env.make({!r})
env.reset(seed=0)
env.step({{agent: env.action_space(agent).sample() for agent in env.agents}})
"""


def seconds(code: str) -> float:
    started = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True)
    return time.perf_counter() - started


def main() -> None:
    codes = {"imports": "import numba, scipy.sparse, pettingzoo"} | {
        name: FIRST_STEP.format(name) for name in satcache_env.SCENARIOS
    }
    times = Turns({name: partial(seconds, code) for name, code in codes.items()}, rounds=3)
    for name in satcache_env.SCENARIOS:
        print(f"{name}: {times.ratio(name, 'imports'):.1f} times the imports")


if __name__ == "__main__":
    main()
