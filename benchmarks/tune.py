"""Tune every baseline that has parameters, on seeds that no benchmark uses, and store the result in the package.

python benchmarks/tune.py SCENARIO [--presets NAME ...] [--policies NAME ...] [--help for more]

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
    task: Task, kind: type[Policy], first: dict[str, float], chosen: argparse.Namespace
) -> tuple[dict[str, float], float]:
    """Each generation is ranked on seeds of its own, so that the result fits no one world.

    The search starts from `first`, which is kept if nothing better is found.
    """
    first = {name: first.get(name, start) for name, (start, _) in kind.constants.items()}
    names = chosen.constants or list(first)

    def named(point: Array) -> dict[str, float]:
        moves = zip(names, point.tolist(), strict=True)
        return first | {name: round(first[name] + kind.constants[name][1] * steps, 4) for name, steps in moves}

    search = cma.CMAEvolutionStrategy(np.zeros(len(names)), 1, {"seed": 1, "verbose": -9})
    count = 1 if task.preset != "tiny" else 2 * SEEDS  # tiny episodes are noisy, and cheap
    means = [search.mean.copy()]
    for generation in range(chosen.generations):
        points, seeds = search.ask(), range(SEEDS + generation * count, SEEDS + (generation + 1) * count)
        jobs = [partial(score, task, kind, named(point), seeds) for point in points]
        search.tell(points, run_jobs(jobs, chosen.jobs, "CMA-ES", True))
        means.append(search.mean.copy())
    finalists = [named(point) for point in (means[0], np.mean(means[-1 - chosen.generations // 4 :], axis=0))]
    scores = run_jobs([partial(score, task, kind, one) for one in finalists], chosen.jobs, "Choosing", True)
    return finalists[int(np.argmin(scores))], min(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--presets", nargs="+")
    parser.add_argument("--policies", nargs="+")
    parser.add_argument("--constants", nargs="+", help="Tune these alone, and keep the others as they are.")
    parser.add_argument("--set", nargs="+", default=[], metavar="KEY=VALUE", help="Tune on a cheaper world.")
    parser.add_argument("--generations", type=int, default=20)
    parser.add_argument("--jobs", type=int)
    chosen = parser.parse_args()
    scenario = chosen.scenario
    for preset in chosen.presets or find(scenario).presets:
        task = satcache_env.task(scenario, preset, **dict(pair.split("=", 1) for pair in chosen.set))
        for name in chosen.policies or names_for(BASELINES, scenario):
            if (kind := BASELINES[name].load(scenario)).grid or kind.constants:
                best, value = (
                    tune(task, kind) if kind.grid else optimise(task, kind, tuned(scenario, preset, name), chosen)
                )
                print(f"{preset} {name}: {best} gives {task.scenario.objective} {value:.3f}", flush=True)
                table = json.loads(TUNED_FILE.read_text())
                table.setdefault(scenario, {}).setdefault(preset, {})[name] = best
                write_json(TUNED_FILE, table)


if __name__ == "__main__":
    main()
