"""Every policy on every seed, beside the bound."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from satcache_agents.policy import checked_source
from satcache_agents.resolve import PolicySpec, default_policies, is_baseline
from satcache_env import Contract, SatCacheError, SatCacheWarning, Task
from satcache_env.core.seeds import FIRST_TRAINING_SEED, checked_seed
from satcache_env.core.settings import MOST_COUNT, count_of, merged, typed_path
from satcache_env.demand.settings import shares_of
from satcache_env.errors import unknown
from satcache_env.files.staging import staged
from satcache_env.plugins import plugin_hashes
from satcache_env.provenance import input_hashes, versions, write_files
from satcache_env.registry import quiet_task
from satcache_eval.folders import claim
from satcache_eval.jobs import run_jobs
from satcache_eval.labels import labelled
from satcache_eval.plotting import plot
from satcache_eval.results import (
    BOUND,
    CHANGES,
    FIRST_COLUMNS,
    FORMAT_VERSION,
    LEARNS_FROM,
    REPORT,
    ROWS,
    RUN,
    Results,
    pairs_text,
)
from satcache_eval.rollout import prepare, prepared_for, rollout

RECORDABLE, CDF = ("steps", "agents", "requests"), "delay_cdf.pdf"
FILES = (ROWS, RUN, REPORT, *(f"{kind}.parquet" for kind in RECORDABLE), CDF)


class _Episode(NamedTuple):
    metrics: dict[str, float]
    cautions: tuple[str, ...] = ()


def benchmark(
    scenario: str,
    policies: Sequence[PolicySpec] | Mapping[str, PolicySpec] | None = None,
    *,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 10,
    first_seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = False,
    record: str | Iterable[str] = (),
    **keywords: Any,
) -> Results:
    """Run policies on the same seeds, beside the bound.

    Args:
        scenario: A name from `satcache list`.
        policies: Names, training folders, `Policy` objects or factories of them; by default all that ship. A mapping
            gives them labels of your choice, as does `Label=name`.
        preset: The settings to start from.
        settings: Those that differ from the preset's. They may be given as keywords too.
        seeds: How many, counting from `first_seed`; or the seeds themselves.
        out: The folder for results.csv, run.json and report.html. With none, nothing is written.
        overwrite: Whether to replace results that the folder holds.
        jobs: Processes; by default one for each core.
        progress: Whether to show a progress bar on a terminal.
        record: Any of "steps", "agents" and "requests", each of which is written to a Parquet file in `out`.

    Returns:
        A row of metrics for each policy and seed, with the record of the run.
    """
    settings, chosen_seeds = merged(settings, keywords), _seeds(seeds, first_seed)
    jobs, kinds = None if jobs is None else count_of("jobs", jobs), _recorded(record, out)
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        task = quiet_task(scenario, preset, settings)
        contract = task.world().contract
        named = _named(default_policies(contract) if policies is None else policies)
        run = _record(task, contract, named, chosen_seeds, settings)
    distinct = {str(warning.message): warning for warning in caught or ()}
    for warning in distinct.values():
        warnings.warn(warning.message, stacklevel=2)
    run["warnings"] = [text for text, warning in distinct.items() if warning.category is SatCacheWarning]

    folder = None if out is None else typed_path(out)
    if folder is None:
        return Results(_rows(task, named, run, jobs, progress, {}), run)
    with (
        claim(folder, () if overwrite else FILES, "add --overwrite"),
        staged(folder, obsolete=FILES) as new,  # an old recording would pass for that of the new results
    ):
        episodes = [(name, seed) for name in named for seed in chosen_seeds]
        parts = {cell: {kind: new / f"{kind}{i}" for kind in kinds} for i, cell in enumerate(episodes)}
        results = Results(_rows(task, named, run, jobs, progress, parts), run, folder)
        from satcache_eval.report import report  # Matplotlib loads only when there is a page to draw

        write_files({new / name: text for name, text in (results.files() | {REPORT: report(results)}).items()})
        if kinds:
            from satcache_eval.recording import join

            join({kind: [parts[cell][kind] for cell in episodes] for kind in kinds}, new)
        if "requests" in kinds:
            plot(new, new / CDF, kind="cdf")
    return results


def _recorded(record: Any, out: object) -> list[str]:
    names = record.split(",") if isinstance(record, str) else record if isinstance(record, Iterable) else [record]
    kinds = list(dict.fromkeys(str(name).strip() for name in names if name))
    for kind in set(kinds) - set(RECORDABLE):
        raise unknown("thing to record", kind, RECORDABLE)
    if kinds and out is None:
        raise SatCacheError("record writes files; give out, the folder for them")
    return kinds


def _seeds(seeds: Any, first_seed: Any) -> list[int]:
    if isinstance(seeds, Iterable) and not isinstance(seeds, str):
        chosen = [checked_seed(seed) for seed in islice(seeds, MOST_COUNT + 1)]
        count_of("the number of seeds", len(chosen))
        if first_seed or len(set(chosen)) < len(chosen):
            raise SatCacheError("a list of seeds must name each once, and leaves no use for first_seed")
    else:
        chosen = [checked_seed(first_seed) + i for i in range(count_of("seeds", seeds))]
    if max(chosen) >= FIRST_TRAINING_SEED:
        raise SatCacheError(f"benchmark seeds must be from 0 to {FIRST_TRAINING_SEED - 1}; those above are training's")
    return chosen


def _named(policies: Any) -> dict[str, PolicySpec]:
    if isinstance(policies, str):
        policies = [name.strip() for name in policies.split(",") if name.strip()]
    if isinstance(policies, Mapping):
        pairs = [(str(name), spec) for name, spec in policies.items()]
    else:
        listed = policies if isinstance(policies, Iterable) else [policies]
        pairs = [labelled(spec) for spec in listed if not (isinstance(spec, str) and spec == BOUND)]
    names = [BOUND, *(name for name, _ in pairs)]
    for name in names:
        if names.count(name) > 1:
            raise SatCacheError(f"two rows would be named {name!r}; list each policy once")
    if not pairs:
        raise SatCacheError("no policy is named; list at least one beside the bound, which is always computed")
    return dict(pairs)


def _record(
    task: Task, contract: Contract, policies: dict[str, PolicySpec], seeds: list[int], given: Mapping[str, Any]
) -> dict[str, Any]:
    """The content of run.json. Every policy is loaded here, so that a wrong name fails before the work starts."""
    inputs = input_hashes(task.settings)
    about: dict[str, dict[str, Any]] = {}
    used = []
    for name, spec in policies.items():
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # they were just given
            world, policy, resolved, changes = prepared_for(task, spec)
        used.append(world.contract.settings)
        about[name] = {"knows": policy.knows, LEARNS_FROM: checked_source(policy.learns_from)} | resolved.origin()
        if changes:
            about[name][CHANGES] = changes
        if then := resolved.trained_with(contract):
            about[name]["trained_with"] = then
    task.warn_of_idle(given, used)
    for name, facts in about.items():
        if "trace" in inputs and facts.get("checkpoint", {}).get("inputs", {}).get("trace") == inputs["trace"]:
            part = contract.settings.trace_part
            starts, ends = zip(
                shares_of(part), shares_of(facts.get("trained_with", {}).get("trace_part", part)), strict=True
            )
            if max(starts) < min(ends):
                message = f"{name} was trained on this same trace, so its score is not on unseen requests"
                warnings.warn(f"{message}; trace_part can keep the two apart", SatCacheWarning, stacklevel=2)
    return {
        "format_version": FORMAT_VERSION,
        "scenario": task.scenario.name,
        "preset": task.preset,
        "seeds": seeds,
        "objective": task.scenario.objective,
        "reference": _reference(task.scenario.reference, policies, contract),
        "bound": task.scenario.bound_note(task.settings),
        "policies": about,
        "settings": task.settings.model_dump(mode="json"),
        "changed_settings": task.changes(),
        "inputs": inputs,
        "plugins": plugin_hashes(),
        "versions": versions(),
    }


def _reference(baseline: str, policies: dict[str, PolicySpec], contract: Contract) -> str:
    """The row that runs the reference policy, whatever it is called. Another policy under its name does not count."""
    names = [name for name, spec in policies.items() if is_baseline(spec, baseline, contract)]
    return names[0] if names else f"the built-in {baseline}" if baseline in policies else baseline


def _rows(
    task: Task,
    policies: dict[str, PolicySpec],
    run: dict[str, Any],
    workers: int | None,
    progress: bool,
    parts: Mapping[tuple[str, int], dict[str, Path]],
) -> list[dict[str, Any]]:
    knows = {name: about["knows"] for name, about in run["policies"].items()} | {BOUND: "oracle"}
    cells = [(name, seed) for seed in run["seeds"] for name in knows]  # seed by seed, so a faulty policy fails early
    jobs = [
        partial(_measure, task, name, policies.get(name), seed, Path.cwd(), parts.get((name, seed)))
        for name, seed in cells
    ]
    episodes = dict(zip(cells, run_jobs(jobs, workers, "Benchmarking", progress), strict=True))
    measured = {cell: episode.metrics for cell, episode in episodes.items()}
    cautions = (f"{name}: {text}" for (name, _), episode in episodes.items() for text in episode.cautions)
    for message in dict.fromkeys(cautions):
        run["warnings"].append(message)
        warnings.warn(message, SatCacheWarning, stacklevel=3)
    blank = dict.fromkeys(FIRST_COLUMNS, math.nan)
    labels = {"scenario": task.scenario.name, "preset": task.preset}
    blank |= dict.fromkeys((key for metrics in measured.values() for key in metrics), math.nan)
    sources = {name: about[LEARNS_FROM] for name, about in run["policies"].items()} | {BOUND: ""}
    rows = [
        blank
        | labels
        | {"policy": name, "knows": knows[name], "seed": seed}
        | measured[name, seed]
        | {LEARNS_FROM: sources[name]}
        for name in knows
        for seed in run["seeds"]
    ]
    changes = {name: pairs_text(about[CHANGES]) for name, about in run["policies"].items() if CHANGES in about}
    return [row | {CHANGES: changes.get(row["policy"], "")} for row in rows] if changes else rows


def _measure(
    task: Task, name: str, spec: PolicySpec | None, seed: int, directory: Path, parts: dict[str, Path] | None
) -> _Episode:
    os.chdir(directory)  # a worker may have started elsewhere, and a policy's path may be relative
    if spec is None:
        return _Episode(task.bound(seed))
    try:
        world, policy = prepare(task, spec)
        if not parts:
            return _Episode(rollout(world, policy, seed), world.unwrapped.cautions)
        from satcache_eval.recording import Recorder

        with closing(Recorder(parts, world, name, seed)) as recorder:
            return _Episode(rollout(world, policy, seed, recorder), world.unwrapped.cautions)
    except SatCacheError as error:
        raise SatCacheError(f"policy {name}, seed {seed}: {error}") from error
