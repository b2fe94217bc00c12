"""Whether the preset `day` of leo_cdn is in a steady state, for each baseline.

python benchmarks/second_day.py [--seeds N] [--policies NAME ...]

Two days differ by chance, through their outages and flash crowds, far more than a drift would show. So the same day is
run twice: as the second measured day of a long episode, and as the first of one that starts a day later.
"""

import argparse
from functools import partial

import numpy as np

import satcache_env
from satcache_agents import View
from satcache_agents.registry import BASELINES, names_for
from satcache_eval import prepare
from satcache_eval.runner.processes import run_jobs

DAY = satcache_env.task("leo_cdn", "day")
DAY_SLOTS = 86_400 // int(dict(DAY.settings)["slot_s"])
SLOTS = dict(DAY.settings)["max_cycles"] + DAY_SLOTS
SECOND_DAY = DAY.changed(max_cycles=SLOTS, warmup_share=1 - DAY_SLOTS / SLOTS)


class Run(View):
    """A policy with empty caches from one slot on. It is built for `day`, so it expects that preset's warm-up."""

    def __init__(self, name: str, first_slot: int) -> None:
        self.world, _ = prepare(SECOND_DAY, name)
        _, self.policy = prepare(DAY, name)
        self.first_slot = first_slot
        super().__init__(self.world, self.policy.knows)

    @property
    def step(self) -> int:
        return self.world.cycle - self.first_slot


def measure(names: list[str], seed: int) -> dict[tuple[str, int], dict[str, float]]:
    runs = {(name, first_slot): Run(name, first_slot) for first_slot in (0, DAY_SLOTS) for name in names}
    leader = runs[names[0], 0].world
    for run in runs.values():
        if run.world is not leader:
            assert run.world.share_scene(leader)
        run.world.reset(seed)
        run.world.cycle = run.first_slot
        run.policy.reset(seed)
    for slot in range(SLOTS):
        started = [run for run in runs.values() if run.first_slot <= slot]
        actions = [run.policy.act(run) for run in started]
        for run, action in zip(started, actions, strict=True):
            run.world.step(action)
    return {key: run.world.metrics() for key, run in runs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--policies", nargs="+", default=names_for(BASELINES, "leo_cdn"))
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    jobs = [partial(measure, chosen.policies, seed) for seed in range(chosen.seeds)]
    seeds = run_jobs(jobs, chosen.jobs, "Two days", True)
    print("As the second day against as the first; and so, the change in the mean when a second day is added:")
    for name in chosen.policies:
        second, first = (np.array([one[name, slot]["delay_ms"] for one in seeds]) for slot in (0, DAY_SLOTS))
        by_seed = ", ".join(f"{change:+.1%}" for change in second / first - 1)
        print(f"{name:<16}{by_seed}; {(second.sum() / first.sum() - 1) / 2:+.1%}")


if __name__ == "__main__":
    main()
