"""What a policy declares for tuning, and the course of its search."""

import inspect
import math
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from satcache_agents.names import Named, identified
from satcache_agents.resolve import PolicySpec, WithConstants, stored_tuning, tunable
from satcache_env import SatCacheError, SatCacheWarning, Task
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import count_of
from satcache_env.errors import unknown
from satcache_env.shaping.registry import METRICS
from satcache_eval.rollout import Prepared, episode, prepared_for
from satcache_eval.runner.play import Entrant
from satcache_train.tuning.objective import Objective
from satcache_train.tuning.search import Arguments, search_cma, search_grid
from satcache_train.tuning.trials import Trials

FINAL_EPISODES = 4  # on which a grid's values, and the finalists, are compared
TINY_EPISODES = 8  # for each candidate of CMA-ES on `tiny`, whose episodes are noisy and cheap


class Tuned(NamedTuple):
    """What `tune` returns. The scores are on tuning seeds and flatter the winner, so report a benchmark instead.

    Attributes:
        policy: The tuned policy, to list in a benchmark.
        arguments: Its constants.
        score: Their mean objective.
        start_score: That of the constants from which the search started.
    """

    policy: WithConstants
    arguments: Arguments
    score: float
    start_score: float


class Tuner:
    """One policy on one task, checked and ready to search.

    Args:
        only: The parameters to tune; by default all.
        episodes: For each candidate; by default as few as will do.
        objective: A metric; by default the scenario's objective.
    """

    def __init__(
        self,
        task: Task,
        policy: PolicySpec,
        only: Collection[str] = (),
        episodes: int | None = None,
        objective: str | None = None,
    ) -> None:
        world = task.world()
        policy = identified(policy, task.scenario.name)
        made = tunable(policy, world.contract)
        self.task = task
        self.spec = _without_constants(policy, task.scenario.name)
        self.episodes = None if episodes is None else count_of("episodes", episodes)
        constants, grid = _declared(made.factory)
        for name in set(only) - {*constants, *grid}:
            raise unknown("constant", name, [*constants, *grid])
        of_the_preset = {name: value for name, value in task.settings if name in grid and made.is_built_in}
        self.start = (
            _untuned(made.factory, grid)
            | of_the_preset  # second_hit's parameters are settings of the world
            | {name: start for name, (start, _) in constants.items()}
            | dict(made.arguments)
        )
        self.grid = {name: values for name, values in grid.items() if name in only or not only}
        self.steps = {name: step for name, (_, step) in constants.items() if name in only or not only}
        prepared = prepared_for(task, WithConstants(self.spec, self.start), world.contract)
        self.objective = Objective.read(objective or task.scenario.objective)
        if self.objective.metric != task.scenario.objective:
            _require_metric(prepared, self.objective.metric)
        self.code = prepared.code(task)
        self.world_settings = prepared.world.contract.settings
        self.untuned = Entrant.beside(world, task, self.spec, prepared.runs_users_code)

    def trials(self, jobs: int | None = None, progress: bool = False) -> Trials:
        return Trials(self.untuned, self.objective, jobs, progress)

    def search(self, trials: Trials, generations: int) -> Tuned:
        """The start is kept if nothing better is found."""
        final = range(max(self.episodes or 0, FINAL_EPISODES))
        finalists = [self.start]
        if self.grid:
            finalists.append(search_grid(self.grid, self.start, trials.scores, final, generations))
        if self.steps:
            episodes = self.episodes or (TINY_EPISODES if self.task.preset == "tiny" else 1)
            first = range(final.stop, final.stop + episodes)
            finalists += search_cma(self.steps, finalists[-1], trials.scores, first, generations)
        scores = trials.scores(finalists, final, "Finalists")
        if failures := trials.failures:
            message = (
                f"{len(failures)} candidate(s) could not run, and were ranked last; the first failed {failures[0]}"
            )
            warnings.warn(message, SatCacheWarning, stacklevel=3)
        best = finalists[int(np.argmin(scores))]
        sign = self.objective.sign
        return Tuned(WithConstants(self.spec, best), best, sign * min(scores), sign * scores[0])


def _require_metric(prepared: Prepared, metric: str) -> None:
    """One step shows which there are, so that a wrong name fails before the search."""
    world = prepared.world
    with warnings.catch_warnings(action="ignore"):
        for _ in episode(world, prepared.policy, derived_seed("tuning", 0)):
            if world.cycle:
                break
        metrics = world.metrics()
    if metric in METRICS and metric not in metrics:
        raise SatCacheError(f"the metric {metric} is not measured; add the setting metrics={metric}")
    if metric not in metrics:
        raise unknown("metric", metric, metrics)


def _without_constants(policy: PolicySpec, scenario: str) -> Any:
    if isinstance(policy, Named) and policy.kind == "tuning folder":
        policy = stored_tuning(policy, scenario)
    return identified(policy.spec, scenario) if isinstance(policy, WithConstants) else policy


def _declared(factory: Any) -> tuple[dict[str, tuple[float, float]], dict[str, list[Any]]]:
    """Its constants and its grid, as plain numbers."""
    constants = {}
    for name, pair in dict(getattr(factory, "constants", {})).items():
        numbers = isinstance(pair, tuple | list) and all(isinstance(one, Real) and math.isfinite(one) for one in pair)
        if not numbers or len(pair) != 2 or pair[1] <= 0:
            raise SatCacheError(f"the constant {name} must be (start, step) with a step above 0, not {pair!r}")
        constants[name] = float(pair[0]), float(pair[1])
    grid = {}
    for name, values in dict(getattr(factory, "grid", {})).items():
        listed = isinstance(values, list | tuple | range | np.ndarray)
        grid[name] = [one.item() if isinstance(one, np.generic) else one for one in values] if listed else []
        if not grid[name] or not all(isinstance(one, int | float | str | None) for one in grid[name]):
            raise SatCacheError(f"the grid of {name} must be a list of numbers to try, not {values!r}")
    return constants, grid


def _untuned(factory: Any, grid: Mapping[str, list[Any]]) -> Arguments:
    """For each parameter of a grid: the constructor's default, or else the middle value."""
    parameters = inspect.signature(getattr(factory, "eviction", factory)).parameters
    defaults = {name: one.default for name, one in parameters.items() if isinstance(one.default, int | float | str)}
    return {name: defaults.get(name, values[len(values) // 2]) for name, values in grid.items()}
