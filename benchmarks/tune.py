"""Tune every baseline that has parameters, on seeds that no benchmark uses, and store the result in the package.

python benchmarks/tune.py SCENARIO [--presets NAME ...] [--policies NAME ...] [--generations N] [--jobs N]

A policy with a `grid` is tuned by coordinate search, and one with `constants` by CMA-ES.
"""

import argparse
import json
from functools import partial
from statistics import fmean

import cma
import numpy as np

import satcache_env
from satcache_agents import Array, Policy
from satcache_agents.registry import BASELINES, TUNED_FILE, names_for, tuned
from satcache_env import Task
from satcache_env.core.seeds import derived_seed
from satcache_env.provenance import write_json
from satcache_env.registry import find
from satcache_eval import rollout
from satcache_eval.jobs import run_jobs

SEEDS = 4


def score(task: Task, kind: type[Policy], arguments: dict[str, float], seeds: range = range(SEEDS)) -> float:
    world = task.changed(**kind.world_settings(task.world().contract, **arguments)).world()
    policy = kind(world.contract, **arguments)
    return fmean(rollout(world, policy, derived_seed("tuning", i))[task.scenario.objective] for i in seeds)


def tune(task: Task, kind: type[Policy]) -> tuple[dict[str, float], float]:
    """Try one parameter's grid at a time, from the middle of each, until none moves."""
    best = {key: values[len(values) // 2] for key, values in kind.grid.items()}
    scores: dict[str, float] = {}
    while True:
        before = best
        for key, values in kind.grid.items():
            trials = [best | {key: value} for value in values]
            new = [trial for trial in trials if str(trial) not in scores]
            jobs = [partial(score, task, kind, trial) for trial in new]
            scores |= zip(map(str, new), run_jobs(jobs, None, key, True) if jobs else [], strict=True)
            best = min([best, *trials], key=lambda trial: scores[str(trial)])
        if best == before:
            return best, scores[str(best)]


def optimise(
    task: Task, kind: type[Policy], first: dict[str, float], generations: int, jobs: int | None
) -> tuple[dict[str, float], float]:
    """Each generation is ranked on seeds of its own, so that the result fits no one world.

    The search starts from `first`, which is kept if nothing better is found.
    """
    start, step = np.array(list(kind.constants.values())).T
    start = np.array([first.get(name, value) for name, value in zip(kind.constants, start, strict=True)])

    def named(point: Array) -> dict[str, float]:
        return {name: round(float(value), 4) for name, value in zip(kind.constants, start + step * point, strict=True)}

    search = cma.CMAEvolutionStrategy(np.zeros(len(start)), 1, {"seed": 1, "verbose": -9})
    count = 1 if task.preset != "tiny" else 2 * SEEDS  # tiny episodes are noisy, and cheap
    means = [search.mean.copy()]
    for generation in range(generations):
        points, seeds = search.ask(), range(SEEDS + generation * count, SEEDS + (generation + 1) * count)
        scores = run_jobs([partial(score, task, kind, named(point), seeds) for point in points], jobs, "CMA-ES", True)
        search.tell(points, scores)
        means.append(search.mean.copy())
    finalists = [named(point) for point in (means[0], np.mean(means[-1 - generations // 4 :], axis=0))]
    scores = run_jobs([partial(score, task, kind, one) for one in finalists], jobs, "Choosing", True)
    return finalists[int(np.argmin(scores))], min(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--presets", nargs="+")
    parser.add_argument("--policies", nargs="+")
    parser.add_argument("--generations", type=int, default=20)
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    scenario = chosen.scenario
    for preset in chosen.presets or find(scenario).presets:
        task = satcache_env.task(scenario, preset)
        for name in chosen.policies or names_for(BASELINES, scenario):
            if (kind := BASELINES[name].load(scenario)).grid or kind.constants:
                search = (
                    tuned(scenario, preset, name) or tuned(scenario, "default", name),
                    chosen.generations,
                    chosen.jobs,
                )
                best, value = tune(task, kind) if kind.grid else optimise(task, kind, *search)
                print(f"{preset} {name}: {best} gives {task.scenario.objective} {value:.3f}", flush=True)
                table = json.loads(TUNED_FILE.read_text())
                table.setdefault(scenario, {}).setdefault(preset, {})[name] = best
                write_json(TUNED_FILE, table)


if __name__ == "__main__":
    main()
