"""Tune every baseline that has parameters, on seeds that no benchmark uses, and store the result in the package.

python benchmarks/tune.py SCENARIO [--presets NAME ...] [--policies NAME ...]
"""

import argparse
import json
from functools import partial
from statistics import fmean

import satcache_env
from satcache_agents import Policy
from satcache_agents.registry import BASELINES, TUNED_FILE, names_for
from satcache_env import Task
from satcache_env.core.seeds import derived_seed
from satcache_env.provenance import write_json
from satcache_env.registry import find
from satcache_eval import rollout
from satcache_eval.jobs import run_jobs

SEEDS = 4


def score(task: Task, kind: type[Policy], arguments: dict[str, float]) -> float:
    world = task.changed(**kind.world_settings(task.world().contract, **arguments)).world()
    policy = kind(world.contract, **arguments)
    return fmean(rollout(world, policy, derived_seed("tuning", i))[task.scenario.objective] for i in range(SEEDS))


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--presets", nargs="+")
    parser.add_argument("--policies", nargs="+")
    chosen = parser.parse_args()
    scenario = chosen.scenario
    for preset in chosen.presets or find(scenario).presets:
        task = satcache_env.task(scenario, preset)
        for name in chosen.policies or names_for(BASELINES, scenario):
            if (kind := BASELINES[name].load()).grid:
                best, value = tune(task, kind)
                print(f"{preset} {name}: {best} gives {task.scenario.objective} {value:.3f}", flush=True)
                table = json.loads(TUNED_FILE.read_text())
                table.setdefault(scenario, {}).setdefault(preset, {})[name] = best
                write_json(TUNED_FILE, table)


if __name__ == "__main__":
    main()
