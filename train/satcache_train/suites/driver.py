"""`satcache suite`: from a suite's name and a user's algorithms to a sweep."""

import sys
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from joblib import cpu_count

from satcache_agents.registry import LEARNERS
from satcache_env import SatCacheError
from satcache_env.core.settings import merged, typed_path, validate
from satcache_env.errors import unknown
from satcache_env.plugins import holding_code, load_installed
from satcache_eval.runner.processes import Workers
from satcache_train.suites.duration import core_seconds, duration_note
from satcache_train.sweep.driver import Swept, carry_out, checked_sweep
from satcache_train.sweep.file import SweepFile

SUITES = ("quick", "core", "full")
BUDGET = ("steps", "eval_every", "eval_episodes")  # validation picks the checkpoint, so it is part of the budget

Names = str | Iterable[str]


@holding_code()
def suite(
    name: str,
    out: str | Path,
    *,
    policies: Names = "tuned_rule",
    learners: Names = (),
    agent_settings: Mapping[str, Any] | None = None,
    tasks: Names = (),
    seeds: int | None = None,
    training_seeds: int | None = None,
    placebo: bool = False,
    backend: str = "local",
    address: str | None = None,
    jobs: int | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    update: bool = False,
    progress: bool = False,
    estimate_only: bool = False,
) -> Swept:
    """Train and benchmark algorithms on a suite's tasks. The same call goes on from what `out` holds.

    Args:
        name: "quick", "core" or "full".
        out: The folder for the results.
        policies: Those that run as they are, named as in a benchmark.
        learners: Registered learners. Each is trained on each task, once for each training seed.
        agent_settings: For every learner; "NAME.KEY" is for one. The suite fixes the steps and the validation.
        tasks: A part of the suite; by default all of it.
        seeds: How many each run is scored on; by default the suite's.
        training_seeds: Likewise, how often each learner is trained on each task.
        placebo: Whether to train each learner's placebo too, and to say where it does not beat that.
        backend: "local" or "ray".
        address: HOST:PORT of a Ray cluster; by default one starts on this machine.
        jobs: Processes; by default one for each core.
        device: The torch device on which learners train.
        overwrite: Whether to compute every cell again, and replace any results that the folder holds.
        update: Whether to drop the finished cells that this call no longer has, and keep the others.
        progress: Whether to say first how long it will take, and to show a progress bar on a terminal.
        estimate_only: Say how long it would take, and run nothing.

    Returns:
        As `sweep` does. Its `results` have `aggregate` and `probability_of_improvement`.
    """
    load_installed()
    workers = Workers(backend, address, jobs)
    table = definition(name)
    about = {"name": name, "version": table.pop("version")}
    chosen = {"tasks": _part(table["tasks"], _listed(tasks)), "seeds": seeds, "training_seeds": training_seeds}
    chosen = {key: value for key, value in chosen.items() if value is not None and value != table[key]}
    about["departures"] = [_departure(name, key, table[key], value) for key, value in chosen.items()]
    table |= chosen | {"policies": _listed(policies), "learners": _listed(learners)}
    for task in table["tasks"].values():
        if "trained_on" not in task:
            task["agent"] = _with_users_settings(task.get("agent", {}), merged(agent_settings, {}), table["learners"])
    if placebo:
        if not table["learners"]:
            raise SatCacheError("--placebo is a control for learners; name some with --learners")
        variants = {f"{name} placebo": {"learner": name, "agent": {"placebo": True}} for name in table["learners"]}
        table |= {"variants": variants, "learners": [*table["learners"], *variants]}
    plan = validate(SweepFile, table, "the suite's")
    job = checked_sweep(plan, Path(f"suite {name}"), typed_path(out), workers, overwrite, update, device)
    if progress or estimate_only:
        if due := job.due():
            print("Timing a few steps of each task. The first time, compiling takes some minutes.", file=sys.stderr)
        note = duration_note(core_seconds(due), None if address else jobs or cpu_count())
        print(f"Suite {name}, version {about['version']}: {note}", file=sys.stderr, flush=True)
    if estimate_only:
        return Swept(job.folder, [], [], {}, 0)
    return carry_out(job, progress, about)


def definition(name: str) -> dict[str, Any]:
    """The content of a suite's file: its `version`, and the keys of a sweep's."""
    if name not in SUITES:
        raise unknown("suite", str(name), SUITES)
    return tomllib.loads((Path(__file__).parent / f"{name}.toml").read_text(encoding="utf-8"))


def _listed(names: Names) -> list[str]:
    listed = names.split(",") if isinstance(names, str) else map(str, names)
    return [name.strip() for name in listed if name.strip()]


def _part(tasks: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """A test world brings the task on which its policies train."""
    for name in set(names) - tasks.keys():
        raise unknown("task", name, tasks)
    kept = {*names, *(tasks[name].get("trained_on") for name in names)}
    return {name: task for name, task in tasks.items() if name in kept or not names}


def _departure(name: str, key: str, usual: Any, given: Any) -> str:
    if key == "tasks":
        return (
            f"These are {len(given)} of the {len(usual)} tasks of the suite {name}, so this is not the suite's score."
        )
    return f"The suite {name} has {usual} {key.replace('_', ' ')}, and this run has {given}."


def _with_users_settings(own: Mapping[str, Any], given: Mapping[str, Any], learners: list[str]) -> dict[str, Any]:
    """A task's table `agent`, with the user's settings on top, each in its learner's table."""
    agent = {key: dict(value) if key in LEARNERS else value for key, value in own.items()}
    flat: dict[str, Any] = {}
    for key, value in given.items():
        flat |= {f"{key}.{inner}": one for inner, one in value.items()} if isinstance(value, Mapping) else {key: value}
    for path, value in sorted(flat.items(), key=lambda pair: "." in pair[0]):
        learner, _, key = path.rpartition(".")
        if key in BUDGET:
            raise SatCacheError(f"a suite fixes agent.{key}, so that results compare; for another budget, use a sweep")
        if not learners or (learner and learner not in learners):
            raise SatCacheError(f"agent.{path} is for a learner that is not listed; add it to --learners")
        for name in [learner] if learner else [name for name in learners if name in LEARNERS]:
            agent.setdefault(name, {})[key] = value
    return agent
