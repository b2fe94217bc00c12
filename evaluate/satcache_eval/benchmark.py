"""Every policy on every seed, beside the bound."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice, product
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from satcache_agents.policy import checked_source
from satcache_agents.resolve import PolicySpec, default_policies, is_baseline
from satcache_env import Array, Contract, SatCacheError, SatCacheWarning, Task, World
from satcache_env.core.lock_step import Episode, run_together
from satcache_env.core.seeds import FIRST_TRAINING_SEED, checked_seed
from satcache_env.core.settings import MOST_COUNT, count_of, merged, typed_path
from satcache_env.demand.settings import shares_of
from satcache_env.errors import unknown
from satcache_env.files.staging import staged
from satcache_env.plugins import holding_code, plugin_hashes
from satcache_env.provenance import input_hashes, require_unchanged, versions, write_files
from satcache_env.registry import quiet_task
from satcache_env.sources import joined
from satcache_eval.figures.plot import plot
from satcache_eval.results.files import Results
from satcache_eval.results.folders import claim
from satcache_eval.results.scores import (
    BOUND,
    CHANGES,
    FIRST_COLUMNS,
    FORMAT_VERSION,
    LEARNS_FROM,
    REPORT,
    ROWS,
    RUN,
    as_columns,
    pairs_text,
)
from satcache_eval.rollout import Prepared, episode, prepare, prepared_for
from satcache_eval.runner.controls import RANDOM_CHOICE, Contender, lacks_random_choice
from satcache_eval.runner.jobs import run_jobs
from satcache_eval.runner.play import Scenes, bound_episode, grouped
from satcache_eval.tables.labels import labelled

RECORDABLE = ("steps", "agents", "cities", "requests", "transitions")
CDF = "delay_cdf.pdf"
FILES = (ROWS, RUN, REPORT, *(f"{kind}.parquet" for kind in RECORDABLE), CDF)


Cell = tuple[str, int]  # a row's name and a seed


class _Measured(NamedTuple):
    metrics: dict[str, float]
    cautions: tuple[str, ...] = ()


class _Recording(NamedTuple):
    paths: dict[str, Path]  # by kind, for one episode
    share: float


@holding_code()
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
    bound: bool = True,
    record_share: float = 1.0,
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
        record: Any of "steps", "agents", "cities", "requests" and "transitions", each of which is written to a Parquet
            file in `out`. Where users live in cities, "requests" brings "cities" with it.
        bound: Whether to compute the bound, without which there is no `gap_closed`.
        record_share: The share of the agents whose transitions are recorded.

    Returns:
        A row of metrics for each policy and seed, with the record of the run.
    """
    settings = merged(settings, keywords)
    chosen_seeds = _seeds(seeds, first_seed)
    jobs = None if jobs is None else count_of("jobs", jobs)
    kinds = _recorded(record, out)
    _check_share(record_share, kinds)
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        task = quiet_task(scenario, preset, settings)
        world = task.world()
        if world.unwrapped.city_table is None and "cities" in kinds:
            raise SatCacheError(f"the users of {scenario} live in no cities; leave cities out of what is recorded")
        if world.unwrapped.city_table and "requests" in kinds and "cities" not in kinds:
            kinds.append("cities")  # which says where each lies
        named = _named(default_policies(world.contract) if policies is None else policies)
        prepared = {name: _quietly_prepared(task, spec) for name, spec in named.items()}
        if lacks_random_choice(
            Contender(name, named[name], one.policy.learns_from, one.world.contract.settings)
            for name, one in prepared.items()
        ):
            named[RANDOM_CHOICE] = RANDOM_CHOICE
            prepared[RANDOM_CHOICE] = _quietly_prepared(task, RANDOM_CHOICE)
        run = _record(task, world.contract, named, prepared, chosen_seeds, settings)
        if "transitions" in kinds:
            run["record_share"] = float(record_share)
            _warn_of_idle_actions(prepared)
    distinct = {str(warning.message): warning for warning in caught or ()}
    for warning in distinct.values():
        warnings.warn(warning.message, stacklevel=2)
    run["warnings"] = [text for text, warning in distinct.items() if warning.category is SatCacheWarning]

    runs_users_code = {name: one.runs_users_code for name, one in prepared.items()}
    if bound:
        runs_users_code[BOUND] = False
    else:
        run["bound"] = None
    groups = [
        {name: named.get(name) for name in group}
        for group in grouped(runs_users_code, world.unwrapped.most_sharing, len(chosen_seeds), jobs)
    ]
    del prepared  # whose worlds may be large
    measure = partial(_measure_all, task, groups, chosen_seeds, jobs, progress)

    folder = None if out is None else typed_path(out)
    if folder is None:
        return Results(_rows(task, run, measure({})), run)
    with (
        claim(folder, () if overwrite else FILES, "add --overwrite"),
        staged(folder, obsolete=FILES) as new,  # an old recording would pass for that of the new results
    ):
        episodes = [(name, seed) for name in named for seed in chosen_seeds]
        parts = {
            cell: _Recording({kind: new / f"{kind}{i}" for kind in kinds}, record_share)
            for i, cell in enumerate(episodes)
        }
        results = Results(_rows(task, run, measure(parts)), run, folder)
        from satcache_eval.reports.page import report  # Matplotlib loads only when there is a page to draw

        write_files({new / name: text for name, text in (results.files() | {REPORT: report(results)}).items()})
        if kinds:
            from satcache_eval.runner.recording import join

            join({kind: [parts[cell].paths[kind] for cell in episodes] for kind in kinds}, new)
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


def _check_share(share: Any, kinds: Sequence[str]) -> None:
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 < float(share) <= 1:
        raise SatCacheError(f"record_share must be above 0 and at most 1, not {share!r}")
    if share != 1 and "transitions" not in kinds:
        raise SatCacheError("record_share is the share of the agents whose transitions are recorded; record those too")


def _warn_of_idle_actions(prepared: Mapping[str, Prepared]) -> None:
    for name, one in prepared.items():
        if (caching := getattr(one.world.contract.settings, "caching", "agent")) != "agent":
            message = f"{name} caches by caching={caching}, and not by its actions, so its transitions do not show how"
            warnings.warn(message, SatCacheWarning, stacklevel=2)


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
        raise SatCacheError("no policy is named; list at least one beside the bound")
    return dict(pairs)


def _quietly_prepared(task: Task, spec: PolicySpec) -> Prepared:
    """Every policy is loaded before the work starts, so that a wrong name fails early."""
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # building the task's world gave them
        return prepared_for(task, spec)


def _record(
    task: Task,
    contract: Contract,
    policies: dict[str, PolicySpec],
    prepared: dict[str, Prepared],
    seeds: list[int],
    given: Mapping[str, Any],
) -> dict[str, Any]:
    """The content of run.json."""
    inputs = input_hashes(task.settings)
    about: dict[str, dict[str, Any]] = {}
    for name, (_, policy, resolved, changes) in prepared.items():
        about[name] = {"knows": policy.knows, LEARNS_FROM: checked_source(policy.learns_from)} | resolved.origin()
        if changes:
            about[name][CHANGES] = changes
        if then := resolved.trained_with(contract):
            about[name]["trained_with"] = then
    task.warn_of_idle(given, [one.world.contract.settings for one in prepared.values()])
    for name, facts in about.items():
        if "trace" in inputs and facts.get("checkpoint", {}).get("inputs", {}).get("trace") == inputs["trace"]:
            part = contract.settings.trace_part
            starts, ends = zip(
                shares_of(part), shares_of(facts.get("trained_with", {}).get("trace_part", part)), strict=True
            )
            limit_then = facts.get("trained_with", {}).get("trace_limit", contract.settings.trace_limit)
            if max(starts) < min(ends) or limit_then != contract.settings.trace_limit:  # then the shares do not compare
                message = f"{name} was trained on this same trace, so its score is not on unseen requests"
                warnings.warn(f"{message}; trace_part can keep the two apart", SatCacheWarning, stacklevel=2)
    return {
        "format_version": FORMAT_VERSION,
        "scenario": task.scenario.name,
        "revision": task.scenario.revision,
        "preset": task.preset,
        "seeds": seeds,
        "objective": task.scenario.objective,
        "reference": _reference(task.scenario.reference, policies, contract),
        "bound": task.scenario.bound_note(task.settings),
        "policies": about,
        "settings": task.settings.model_dump(mode="json"),
        "changed_settings": task.changes(),
        "inputs": inputs,
        "plugins": joined(plugin_hashes(), task.code()),
        "versions": versions(),
    }


def _reference(baseline: str, policies: dict[str, PolicySpec], contract: Contract) -> str:
    """The row that runs the reference policy, whatever it is called. Another policy under its name does not count."""
    names = [name for name, spec in policies.items() if is_baseline(spec, baseline, contract)]
    return names[0] if names else f"the built-in {baseline}" if baseline in policies else baseline


def _measure_all(
    task: Task,
    groups: Sequence[Mapping[str, PolicySpec | None]],
    seeds: Sequence[int],
    workers: int | None,
    progress: bool,
    parts: Mapping[Cell, _Recording],
) -> dict[Cell, _Measured]:
    """Seed by seed, so that a faulty policy fails early."""
    jobs = []
    for seed, group in product(seeds, groups):
        own_parts = {name: parts[name, seed] for name in group if (name, seed) in parts}
        jobs.append(partial(_measure_group, task, group, seed, Path.cwd(), own_parts))
    return {cell: one for group in run_jobs(jobs, workers, "Benchmarking", progress) for cell, one in group.items()}


def _measure_group(
    task: Task, group: Mapping[str, PolicySpec | None], seed: int, directory: Path, parts: Mapping[str, _Recording]
) -> dict[Cell, _Measured]:
    os.chdir(directory)  # a worker may have started elsewhere, and a policy's path may be relative
    task = task.drawn(seed)
    scenes = Scenes()
    episodes = [_measure(task, name, spec, seed, scenes, parts.get(name)) for name, spec in group.items()]
    return {(name, seed): one for name, one in zip(group, run_together(episodes), strict=True)}


def _measure(
    task: Task, name: str, spec: PolicySpec | None, seed: int, scenes: Scenes, parts: _Recording | None
) -> Episode[_Measured]:
    if spec is None:
        return _Measured((yield from bound_episode(task, seed, scenes)))
    try:
        world, policy = prepare(task, spec)
        scenes.join(world)
        with ExitStack() as stack:
            hooks = _recorders(stack, parts, world, name, seed) if parts and parts.paths else ()
            metrics = yield from episode(world, policy, seed, *hooks)
    except SatCacheError as error:
        raise SatCacheError(f"policy {name}, seed {seed}: {error}") from error
    return _Measured(metrics, world.unwrapped.cautions)


def _recorders(stack: ExitStack, recording: _Recording, world: World, name: str, seed: int) -> tuple[Any, Any]:
    """What `episode` is to call after each step, and after the reset."""
    from satcache_eval.runner.recording import Recorder  # pyarrow loads only when it is needed
    from satcache_eval.transitions import TransitionRecorder

    paths = dict(recording.paths)
    recorders: list[Any] = []
    after_reset = None
    if path := paths.pop("transitions", None):
        recorders.append(stack.enter_context(closing(TransitionRecorder(path, world, name, seed, recording.share))))
        after_reset = recorders[0].look
    if paths:
        recorders.append(stack.enter_context(closing(Recorder(paths, world, name, seed))))

    def watch(rewards: Array) -> None:
        for recorder in recorders:
            recorder(rewards)

    return watch, after_reset


def _rows(task: Task, run: dict[str, Any], measured: Mapping[Cell, _Measured]) -> list[dict[str, Any]]:
    """It also gives the episodes' warnings, and adds them to the record."""
    require_unchanged(task.settings, run["inputs"])
    about = dict(run["policies"])
    if run["bound"] is not None:
        about[BOUND] = {"knows": "oracle", LEARNS_FROM: ""}
    cells = [(name, seed) for name in about for seed in run["seeds"]]
    for message in dict.fromkeys(f"{name}: {text}" for name, seed in cells for text in measured[name, seed].cautions):
        run["warnings"].append(message)
        warnings.warn(message, SatCacheWarning, stacklevel=3)
    blank = dict.fromkeys([*FIRST_COLUMNS, *(key for cell in cells for key in measured[cell].metrics)], math.nan)
    any_changes = any(CHANGES in facts for facts in about.values())
    rows = []
    for name, seed in cells:
        labels = {"scenario": run["scenario"], "preset": run["preset"], "policy": name, "knows": about[name]["knows"]}
        row = blank | labels | {"seed": seed} | measured[name, seed].metrics | {LEARNS_FROM: about[name][LEARNS_FROM]}
        row |= as_columns(task.draw(seed), blank)
        if any_changes:
            row[CHANGES] = pairs_text(about[name].get(CHANGES, {}))
        rows.append(row)
    return rows
