"""`satcache tune`: from a policy with constants to a folder that names the tuned policy."""

import inspect
import json
import math
import sys
import warnings
from collections.abc import Collection, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satcache_agents import tuned_folder
from satcache_agents.resolve import PolicySpec, WithConstants, stored_tuning, tunable, tuning_folder
from satcache_agents.tuned_folder import TUNING, holds_tuning, naming, read_tuning
from satcache_env import Contract, SatCacheError, SatCacheWarning, Task
from satcache_env.core.settings import count_of, merged, typed_path
from satcache_env.errors import unknown
from satcache_env.plugins import plugin_hashes
from satcache_env.provenance import input_hashes, read_json, versions, write_json
from satcache_env.registry import quiet_task
from satcache_eval.folders import claim
from satcache_eval.results import RUN, SWEEP
from satcache_eval.rollout import prepared_for
from satcache_eval.series import PLAN
from satcache_train.tuning.search import Arguments, search_cma, search_grid
from satcache_train.tuning.trials import Trials

TRIALS = "trials.json"
GENERATIONS = 20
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
    """

    def __init__(self, task: Task, policy: PolicySpec, only: Collection[str] = (), episodes: int | None = None) -> None:
        contract = task.world().contract
        made = tunable(policy, contract)
        self.task = task
        self.spec = _inner(policy, contract)
        self.episodes = None if episodes is None else count_of("episodes", episodes)
        constants, grid = _declared(made.factory)
        for name in set(only) - {*constants, *grid}:
            raise unknown("constant", name, [*constants, *grid])
        self.start = (
            _untuned(made.factory, grid)
            | {name: start for name, (start, _) in constants.items()}
            | dict(made.arguments)
        )
        self.grid = {name: values for name, values in grid.items() if name in only or not only}
        self.steps = {name: step for name, (_, step) in constants.items() if name in only or not only}
        prepared = prepared_for(task, WithConstants(self.spec, self.start))
        self.world_settings = prepared.world.contract.settings
        self.most_sharing = 1 if prepared.runs_users_code else prepared.world.unwrapped.most_sharing

    def trials(self, jobs: int | None = None, progress: bool = False) -> Trials:
        return Trials(self.task, self.spec, self.most_sharing, jobs, progress)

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
        return Tuned(WithConstants(self.spec, best), best, min(scores), scores[0])


def tune(
    scenario: str,
    policy: PolicySpec,
    out: str | Path | None = None,
    *,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    generations: int = GENERATIONS,
    episodes: int | None = None,
    only: Collection[str] = (),
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = False,
    **keywords: Any,
) -> Tuned:
    """Tune a policy's `constants` by CMA-ES, or its `grid` by coordinate search, on seeds that no benchmark uses.

    Args:
        scenario: A name from `satcache list`.
        policy: A name, "file.py:Class", a class, or an earlier tuning's folder to start from.
        out: The folder that will name the tuned policy. The same call goes on from what that folder holds.
        preset: The settings to start from.
        settings: Those that differ from the preset's. They may be given as keywords too.
        generations: Of CMA-ES; for a grid, the most rounds over its parameters.
        episodes: For each candidate of a generation; by default 1, or 8 on `tiny`.
        only: The parameters to tune; by default all.
        overwrite: Whether to replace another tuning that the folder holds.
        jobs: Processes; by default one for each core.
        progress: Whether to report each generation on standard error.

    Returns:
        The tuned policy, its constants and its score.
    """
    generations = count_of("generations", generations)
    jobs = None if jobs is None else count_of("jobs", jobs)
    settings = merged(settings, keywords)
    tuner = Tuner(quiet_task(scenario, preset, settings), policy, [only] if isinstance(only, str) else only, episodes)
    tuner.task.warn_of_idle(settings, [tuner.world_settings])
    trials = tuner.trials(jobs, progress)
    objective = tuner.task.scenario.objective

    def report(label: str, best: float) -> None:
        if progress:
            print(f"{label}: the best has {objective} {best:.5g}", file=sys.stderr, flush=True)

    trials.after_batch = report
    if out is None:
        return tuner.search(trials, generations)

    folder = typed_path(out)
    with claim(folder, (RUN, SWEEP, PLAN), ""):
        request = _request(tuner)
        trials.known = _earlier_scores(folder, request, generations, overwrite)

        def save_and_report(label: str, best: float) -> None:
            saved = {"format_version": tuned_folder.FORMAT_VERSION, "request": request, "scores": trials.known}
            write_json(folder / TRIALS, saved)
            report(label, best)

        trials.after_batch = save_and_report
        tuned = tuner.search(trials, generations)
        found = {"generations": generations, "score": tuned.score, "start_score": tuned.start_score}
        write_json(
            folder / TUNING, tuning_record(tuner.task, tuner.spec, tuned.arguments) | found | {"request": request}
        )
    return tuned


def tuning_record(task: Task, spec: Any, arguments: Arguments) -> dict[str, Any]:
    """What tuning.json needs in order to name a policy."""
    return {
        "format_version": tuned_folder.FORMAT_VERSION,
        "scenario": task.scenario.name,
        "preset": task.preset,
        "policy": naming(spec),
        "arguments": arguments,
        "objective": task.scenario.objective,
        "settings": task.settings.model_dump(mode="json"),
        "inputs": input_hashes(task.settings),
        "versions": versions(),
    }


def _inner(policy: PolicySpec, contract: Contract) -> Any:
    """The policy without the constants of an earlier tuning."""
    if isinstance(policy, str | Path) and (folder := tuning_folder(policy)):
        policy = stored_tuning(folder, read_tuning(folder), contract)
    if isinstance(policy, WithConstants):
        return policy.spec
    return str(policy) if isinstance(policy, Path) else policy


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


def _request(tuner: Tuner) -> dict[str, Any]:
    """Everything that decides a candidate's score and the course of the search, as JSON gives it back."""
    task = tuner.task
    request = {
        "scenario": task.scenario.name,
        "preset": task.preset,
        "settings": task.changes() | input_hashes(task.settings),
        "policy": {key: text for key, text in naming(tuner.spec).items() if key != "source"},
        "plugins": plugin_hashes(),
        "start": tuner.start,
        "parameters": tuner.grid | tuner.steps,
        "episodes": tuner.episodes,
    }
    return json.loads(json.dumps(request))


def _earlier_scores(folder: Path, request: dict[str, Any], generations: int, overwrite: bool) -> dict[str, Any]:
    """Those of the same request. An earlier result stays in place until the new one is ready."""
    mend = "choose another --out, or add --overwrite"
    if holds_tuning(folder) and not overwrite:
        finished = read_tuning(folder)
        _require_same(folder, finished.get("request"), request, mend)
        if finished.get("generations", 0) > generations:
            raise SatCacheError(f"{folder} holds a tuning of {finished['generations']} generations; {mend}")
    if not (folder / TRIALS).exists():
        return {}
    try:
        earlier = read_json(folder / TRIALS, "tuning's trials", tuned_folder.FORMAT_VERSION, ("request", "scores"))
        _require_same(folder, earlier["request"], request, mend)
        scores = earlier["scores"]
        if not isinstance(scores, dict) or not all(isinstance(score, float | str) for score in scores.values()):
            raise SatCacheError(f"{folder / TRIALS} is damaged; {mend}")
    except SatCacheError:
        if overwrite:
            return {}
        raise
    return scores


def _require_same(folder: Path, earlier: Any, request: dict[str, Any], mend: str) -> None:
    for key, value in request.items():
        if not isinstance(earlier, dict) or earlier.get(key) != value:
            raise SatCacheError(f"{folder} holds a tuning that differs in its {key}; {mend}")
