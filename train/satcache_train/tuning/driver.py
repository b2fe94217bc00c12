"""`satcache tune`: from a policy with constants to a folder that names the tuned policy."""

import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from satcache_agents import tuned_folder
from satcache_agents.names import Named
from satcache_agents.resolve import PolicySpec
from satcache_agents.tuned_folder import TUNING, holds_tuning, naming, read_tuning
from satcache_env import SatCacheError, Task
from satcache_env.core.settings import count_of, merged, typed_path
from satcache_env.plugins import holding_code
from satcache_env.provenance import input_hashes, read_json, require_unchanged, versions, write_json
from satcache_env.registry import quiet_task
from satcache_env.stored import tuning_request
from satcache_eval.figures.series import PLAN
from satcache_eval.results.files import SWEEP
from satcache_eval.results.folders import claim
from satcache_eval.results.scores import RUN
from satcache_train.identity import Identity, difference, identity
from satcache_train.tuning.search import Arguments
from satcache_train.tuning.tuner import Tuned, Tuner

TRIALS = "trials.json"
GENERATIONS = 20
MEND = "choose another --out, or add --overwrite"


@holding_code()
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
    objective: str | None = None,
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
        objective: The metric to tune for; by default the scenario's. Hit ratios, `served_share`, `fairness` and
            accuracies are maximised, and all others minimised. "max:NAME" and "min:NAME" say which.
        overwrite: Whether to start afresh, and replace any tuning that the folder holds.
        jobs: Processes; by default one for each core.
        progress: Whether to report each generation on standard error.

    Returns:
        The tuned policy, its constants and its score.
    """
    generations = count_of("generations", generations)
    jobs = None if jobs is None else count_of("jobs", jobs)
    settings = merged(settings, keywords)
    only = [only] if isinstance(only, str) else only
    tuner = Tuner(quiet_task(scenario, preset, settings), policy, only, episodes, objective)
    tuner.task.warn_of_idle(settings, [tuner.world_settings])
    trials = tuner.trials(jobs, progress)

    def report(label: str, best: float) -> None:
        if progress:
            print(f"{label}: the best has {tuner.objective.metric} {best:.5g}", file=sys.stderr, flush=True)

    trials.after_batch = report
    if out is None:
        return tuner.search(trials, generations)

    folder = typed_path(out)
    with claim(folder, (RUN, SWEEP, PLAN), ""):
        request = _request(tuner)
        inputs = input_hashes(tuner.task.settings)
        trials.known = {} if overwrite else _earlier_scores(folder, request, generations)

        def save_and_report(label: str, best: float) -> None:
            require_unchanged(tuner.task.settings, inputs)
            saved = {"format_version": tuned_folder.FORMAT_VERSION, "request": request, "scores": trials.known}
            write_json(folder / TRIALS, saved)
            report(label, best)

        trials.after_batch = save_and_report
        tuned = tuner.search(trials, generations)
        found: dict[str, Any] = {"generations": generations, "score": tuned.score, "start_score": tuned.start_score}
        found["objective"] = str(tuner.objective)
        record = tuning_record(tuner.task, tuner.spec, tuned.arguments, request["code"])
        write_json(folder / TUNING, record | found | {"request": request})
    return tuned


def tuning_record(task: Task, spec: Any, arguments: Arguments, code: Mapping[str, str]) -> dict[str, Any]:
    """What tuning.json needs in order to name a policy."""
    return {
        "format_version": tuned_folder.FORMAT_VERSION,
        "scenario": task.scenario.name,
        "revision": task.scenario.revision,
        "preset": task.preset,
        "policy": _naming(spec),
        "code": code,
        "arguments": arguments,
        "objective": task.scenario.objective,
        "settings": task.settings.model_dump(mode="json"),
        "inputs": input_hashes(task.settings),
        "versions": versions(),
    }


def _naming(spec: Any) -> dict[str, str]:
    return naming(spec.target if isinstance(spec, Named) else spec)


def _request(tuner: Tuner) -> Identity:
    """Everything that decides a candidate's score and the course of the search."""
    objective = str(tuner.objective)
    own_objective = {} if objective == tuner.task.scenario.objective else {"objective": objective}
    return identity(
        tuner.task,
        tuner.code,
        policy={key: text for key, text in _naming(tuner.spec).items() if key != "source"},
        start=tuner.start,
        parameters=tuner.grid | tuner.steps,
        episodes=tuner.episodes,
        **own_objective,
    )


def _earlier_scores(folder: Path, request: Identity, generations: int) -> dict[str, Any]:
    """Those of the same request. An earlier result stays in place until the one that overwrites it is ready."""
    finished = read_tuning(folder) if holds_tuning(folder) else None
    started = None
    if (folder / TRIALS).exists():
        started = read_json(folder / TRIALS, "tuning's trials", tuned_folder.FORMAT_VERSION, ("request", "scores"))
    if (latest := started or finished) and (differs := _difference(latest, request)):
        raise SatCacheError(f"{folder} holds a tuning that differs in its {differs}; {MEND}")
    if finished and not _difference(finished, request) and finished.get("generations", 0) > generations:
        raise SatCacheError(f"{folder} holds a tuning of {finished['generations']} generations; {MEND}")
    scores = started["scores"] if started else {}
    if not isinstance(scores, dict) or not all(isinstance(score, float | str) for score in scores.values()):
        raise SatCacheError(f"{folder / TRIALS} is damaged; {MEND}")
    return scores


def _difference(record: Mapping[str, Any], request: Identity) -> str:
    return difference(tuning_request(record, bool(request["code"])), request)
