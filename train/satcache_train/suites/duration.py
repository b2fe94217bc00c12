"""About how long a sweep's cells will take, from a few of their steps that are timed on this machine."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import count
from typing import Any

import torch
from numba.core.event import install_timer

from satcache_agents.registry import LEARNERS
from satcache_env import SatCacheWarning
from satcache_env.core.lock_step import Episode, StepwiseBound
from satcache_env.core.seeds import derived_seed
from satcache_eval.rollout import episode, prepare
from satcache_train.plan import TrainingPlan
from satcache_train.process import steady_torch
from satcache_train.replica import Replica
from satcache_train.sweep.grid import Cell

UNTIMED_STEPS = 4  # in which modules are imported and arrays are set up
IMPORT_S = 2.0  # a first call that is shorter may be mostly the import of a solver, so it is timed again
POLICY_S = 0.2
LEARNER_S = 1.5
LEARNER_STEPS = 200  # enough to hold an update of a learner that gathers rollouts
TRAINING_FILES_S = 2.0  # for a run's checks, checkpoints and curves
SEED = derived_seed("tuning", 0)


def core_seconds(cells: Sequence[Cell]) -> list[float]:
    """Of each cell. One that cannot run counts for nothing here, and gives its error when its turn comes."""
    found: dict[tuple[str | None, str], float] = {}
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning), steady_torch():
        for cell in cells:
            if (cell.task_name, cell.name) not in found:
                try:
                    found[cell.task_name, cell.name] = _training_s(cell) if cell.learner else _benchmark_s(cell)
                except Exception:
                    found[cell.task_name, cell.name] = 0
    return [found[cell.task_name, cell.name] for cell in cells]


def duration_note(seconds: Sequence[float], processes: int | None) -> str:
    """`processes` is None on a cluster."""
    if not seconds:
        return "every cell has finished already."
    work = f"{len(seconds)} cells to run, which will take about"
    if processes is None:
        return f"{work} {_rounded(sum(seconds))} of one core, shared among the cluster's."
    cores = "1 core" if processes == 1 else f"{processes} cores"
    return f"{work} {_rounded(max(sum(seconds) / processes, *seconds))} on {cores}."


def _rounded(seconds: float) -> str:
    minutes = math.ceil(seconds / 60)
    return "a minute" if minutes <= 1 else f"{minutes} minutes" if minutes < 100 else f"{minutes / 60:.1f} hours"


def _benchmark_s(cell: Cell) -> float:
    task = cell.task.drawn(SEED)
    if cell.spec:
        world, policy = prepare(task, cell.spec)
        return len(cell.seeds) * _episode_s(episode(world, policy, SEED), world)
    if isinstance(task.scenario.bound, StepwiseBound):
        world = task.world().unwrapped
        return len(cell.seeds) * _episode_s(task.scenario.bound.episode(world, SEED), world)
    bound_s = _running_s(lambda: task.bound(SEED))
    if bound_s < IMPORT_S:
        bound_s = _running_s(lambda: task.bound(SEED))
    return len(cell.seeds) * bound_s


def _training_s(cell: Cell) -> float:
    """A learner's episodes of validation and of the benchmark are timed with its untrained actor."""
    kind = LEARNERS[str(cell.learner)].load()
    config = kind.Config(**(cell.agent_settings or {}))
    alone = config if kind.takes_batches else config.model_copy(update={"parallel_worlds": 1})
    plan = TrainingPlan(cell.task.drawn(SEED), str(cell.learner), alone, 0)
    replica = Replica(plan, 0, torch.device(cell.device))
    replica.start(None)
    steps = count(
        config.steps // 2 // plan.batch * plan.batch, plan.batch
    )  # past any steps in which it only gathers experience
    step_s = 0.0
    if not cell.source:
        step_s = _call_s(lambda: replica.train(range(step := next(steps), step + 1)), LEARNER_S, LEARNER_STEPS)
        step_s /= plan.batch
    world = plan.task.world()
    policy = kind.policy_from(world.contract, config, replica.learner.weights())
    episode_s = _episode_s(episode(world, policy, SEED), world)
    if cell.source:
        return len(cell.seeds) * episode_s
    episodes = len(cell.seeds) + (1 + math.ceil(config.steps / config.eval_every)) * config.eval_episodes
    return TRAINING_FILES_S + config.steps * step_s + episodes * episode_s


def _episode_s(running: Episode[Any], world: Any) -> float:
    """An episode yields twice in each step."""
    with closing(running):
        next(running, None)
        most = min(world.max_cycles - UNTIMED_STEPS - 1, LEARNER_STEPS)
        return world.max_cycles * _call_s(lambda: (next(running, None), next(running, None)), POLICY_S, most)


def _call_s(step: Callable[[], Any], longest_s: float, most: int) -> float:
    for _ in range(UNTIMED_STEPS):
        step()
    times_s = [_running_s(step)]
    while len(times_s) < most and sum(times_s) < longest_s:
        times_s.append(_running_s(step))
    return sum(times_s) / len(times_s)


def _running_s(call: Callable[[], Any]) -> float:
    """Without the time for compiling or loading a kernel, which any step may be the first to need."""
    compiling_s: list[float] = []
    started = time.perf_counter()
    with install_timer("numba:compiler_lock", compiling_s.append):
        call()
    return time.perf_counter() - started - sum(compiling_s)
