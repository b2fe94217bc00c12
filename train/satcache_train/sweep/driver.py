"""A sweep from its file to its results. Each finished cell is stored at once, and is not run again."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from satcache_agents.tuned_folder import TUNING
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.settings import typed_path
from satcache_env.errors import CannotWrite
from satcache_env.files.staging import recover, staged
from satcache_env.provenance import json_text, read_json, versions, write_files
from satcache_env.registry import find
from satcache_eval.corrections import outdated_notes
from satcache_eval.folders import claim
from satcache_eval.jobs import progress_bar
from satcache_eval.plotting import CURVES, learning_curves
from satcache_eval.results import (
    AGGREGATE_FILES,
    BOUND,
    REPORT,
    ROWS,
    RUN,
    SWEEP,
    SWEEP_VERSION,
    SweepResults,
    csv_text,
    read_results,
)
from satcache_eval.table import across_tasks_text, aligned
from satcache_train.sweep.backends import Where
from satcache_train.sweep.finished import Done
from satcache_train.sweep.grid import Cell, SweepFile, read_sweep
from satcache_train.sweep.marl_eval import NO_CURVES, episode_counts, lacks, marl_eval
from satcache_train.sweep.summary import cautions, page, reference_of, shown, summarise, tidy
from satcache_train.sweep.worker import order_of
from satcache_train.tuning.driver import tuning_record

FORMAT_VERSION = SWEEP_VERSION
SUMMARY = "summary.csv"
MARL_EVAL = "marl_eval.json"
CELL = "cell.json"
FILES = (ROWS, REPORT, SUMMARY, MARL_EVAL, *CURVES, *AGGREGATE_FILES)


class Swept(NamedTuple):
    folder: Path
    rows: list[dict[str, Any]]  # results.csv
    summary: list[dict[str, Any]]  # summary.csv
    failures: dict[str, str]  # by the cell's label
    skipped: int  # cells that had finished before
    notes: Sequence[str] = ()  # about the intervals
    results: SweepResults | None = None  # as `read_results` gives them, unless every cell failed

    def text(self) -> str:
        lines = [aligned(shown(self.summary)), "", *self.notes] if self.summary else []
        if self.results and "tasks" in self.results.run:
            lines = [across_tasks_text(self.results)]
        lines += [f"{self.skipped} finished cell(s) were not run again."] * bool(self.skipped)
        lines += [f"FAILED {label}: {error.splitlines()[-1]}" for label, error in self.failures.items()]
        return "\n".join([*lines, f"Report: {self.folder / REPORT}"])


def sweep(
    file: str | Path,
    out: str | Path,
    *,
    backend: str = "local",
    address: str | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Swept:
    """Run the cells that `out` does not hold yet. A failed cell is reported, and is tried again by the next run.

    Args:
        file: The sweep's description, in TOML or YAML.
        out: The folder for its results.
        backend: "local" or "ray".
        address: HOST:PORT of a Ray cluster; by default one starts on this machine.
        jobs: Processes; by default one for each core.
        overwrite: A sweep may grow without it. One that would drop finished cells from the table needs it.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        The folder, the rows of results.csv and summary.csv, and any failures.
    """
    where = Where(backend, address, jobs)
    return carry_out(prepared(lambda: read_sweep(typed_path(file)), typed_path(out), where), overwrite, progress)


class Prepared(NamedTuple):
    """A sweep that has been checked, and has written nothing yet."""

    plan: SweepFile
    cells: list[Cell]
    folder: Path
    where: Where
    notes: list[str]
    episodes: int  # of validation, on which every policy is scored for marl-eval's curves

    def due(self) -> list[Cell]:
        """Those that have yet to run."""
        distinct = {cell.key: cell for cell in self.cells}.values()
        stored = ((cell, _stored(self.folder, cell.key)) for cell in distinct)
        return [cell for cell, record in stored if not record or lacks(cell, record, self.episodes)]


def prepared(read: Callable[[], tuple[SweepFile, list[Cell]]], folder: Path, where: Where) -> Prepared:
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        plan, cells = read()
    notes = list(dict.fromkeys(str(warning.message) for warning in caught or ()))
    counts = episode_counts(cells)
    episodes = min(counts) if len(counts) == 1 else 0
    notes += [NO_CURVES] * (len(counts) > 1) + _outdated(folder, cells)
    for note in notes:
        warnings.warn(note, SatCacheWarning, stacklevel=3)
    return Prepared(plan, cells, folder, where, notes, episodes)


def carry_out(job: Prepared, overwrite: bool, progress: bool, suite: Mapping[str, Any] | None = None) -> Swept:
    """`suite` is what the record says of the suite that this sweep is."""
    plan, cells, folder, _, notes, _ = job
    ours = overwrite or (folder / SWEEP).exists()
    with claim(folder, (RUN,) if ours else (RUN, *FILES), "" if ours else "add --overwrite"):
        if ours and not overwrite:
            _refuse_to_drop(folder, cells)
        about = _record(plan, cells, notes) | ({"suite": suite} if suite else {})
        if not (folder / ROWS).exists():  # otherwise the old record stays with the old results until the end
            write_files({folder / SWEEP: json_text(about)})

        skipped = sum(1 for key in about["cells"] if _stored(folder, key))
        due = job.due()
        failures = _run(job, [cell for cell in due if not cell.source], progress)
        for cell in due:
            if cell.source and not _stored(folder, cell.source):
                failures[cell.label] = "the training or tuning that it tests has failed"
        failures |= _run(job, [cell for cell in due if cell.source and cell.label not in failures], progress)
        done = [(cell, record) for cell in cells if (record := _stored(folder, cell.key))]
        for message in _cautions_of(done):
            notes.append(message)
            warnings.warn(message, SatCacheWarning, stacklevel=3)
        rows = tidy(done)
        summary = summarise(done)
        files = {SWEEP: json_text(about | {"failures": failures}), REPORT: page(plan, done, summary, failures, notes)}
        if done:
            files |= {ROWS: csv_text(rows), SUMMARY: csv_text(summary), MARL_EVAL: json_text(marl_eval(done, cells))}
        with staged(folder, obsolete=FILES) as new:
            write_files({new / name: text for name, text in files.items()})
            results = replace(read_results(new), folder=folder) if done else None
            drawn: Mapping[str, str | bytes] = {}
            if isinstance(results, SweepResults) and plan.tasks:
                from satcache_eval import task_report  # which loads Matplotlib

                drawn = task_report.files(results, shown(summary))
            elif results and any(record["log"] for _, record in done):
                drawn = learning_curves(folder, results)
            if drawn:
                write_files({new / name: data for name, data in drawn.items()})
    assert results is None or isinstance(results, SweepResults)
    return Swept(folder, rows, summary, failures, skipped, cautions(done, summary), results)


def _refuse_to_drop(folder: Path, cells: Sequence[Cell]) -> None:
    """Finished cells that the folder's table has, and that these would not."""
    earlier = read_json(folder / SWEEP, "sweep record", FORMAT_VERSION, ("cells",))
    if not any(_stored(folder, key) for key in earlier["cells"].keys() - {cell.key for cell in cells}):
        return
    rows = [{"scenario": cell.task.scenario.name, "policy": cell.spec} for cell in cells]
    held = "another sweep's results"
    if outdated_notes(rows, earlier):
        held = "outdated results, which this release corrects and cannot add to"
    raise SatCacheError(f"{folder} holds {held}; choose another --out, or add --overwrite")


def _record(plan: SweepFile, cells: Sequence[Cell], notes: list[str]) -> dict[str, Any]:
    """The content of sweep.json. It gains the failures when the sweep ends."""
    about = {"format_version": FORMAT_VERSION, "file": plan.model_dump(mode="json"), "versions": versions()}
    about |= {"cells": {cell.key: cell.label for cell in cells}, "warnings": notes}
    about |= {"revisions": {cell.task.scenario.name: cell.task.scenario.revision for cell in cells}}
    about |= {"objective": cells[0].task.scenario.objective, "reference": reference_of(cells)}
    tasks = {}
    for name, task in plan.tasks.items():
        own = [cell for cell in cells if cell.task_name == name]
        tasks[name] = task.model_dump(include={"scenario", "preset", "steps", "trained_on"})
        tasks[name] |= {"objective": find(task.scenario).objective, "reference": reference_of(own) if own else ""}
    if tasks:
        about |= {"tasks": tasks, "compared": list(dict.fromkeys(cell.name for cell in cells if cell.listed))}
    return about


def _stored(folder: Path, key: str) -> dict[str, Any] | None:
    path = folder / "cells" / key / CELL
    recover(path.parent)
    return (
        read_json(path, "sweep cell", FORMAT_VERSION, ("knows", "changes", "metrics", "log")) if path.exists() else None
    )


def _cautions_of(done: Done) -> list[str]:
    """What the cells' episodes warned of, once for each policy and point."""
    found = (
        f"{replace(cell, training_seed=None).label}: {text}"
        for cell, record in done
        for text in record.get("cautions", ())
    )
    return list(dict.fromkeys(found))


def _outdated(folder: Path, cells: Sequence[Cell]) -> list[str]:
    """A note on any stored cells whose results on a trace this release corrects."""
    of_format_1 = [cell for cell in cells if (_stored(folder, cell.key) or {}).get("format_version") == 1]
    if count := sum(map(_was_wrong_on_a_trace, of_format_1)):
        return [f"{count} stored cell(s) have results on a trace that this release corrects; sweep into a new --out"]
    return []


def _was_wrong_on_a_trace(cell: Cell) -> bool:
    """Format 1 had looser bounds on a trace, and let leo_coded store a trace's files before their first request."""
    scenario = cell.task.scenario.name
    traced = "trace" in cell.task.settings.input_files()
    return traced and scenario != "leo_routing" and (cell.name == BOUND or scenario == "leo_coded")


def _run(job: Prepared, cells: Sequence[Cell], progress: bool) -> dict[str, str]:
    """A cell that is stored already lacks only its validation scores, and keeps all else."""
    if not cells:
        return {}
    folder = job.folder
    stored = [_stored(folder, cell.key) for cell in cells]
    failures = {}
    orders = [order_of(_from_its_source(folder, cell))._replace(validation_episodes=job.episodes) for cell in cells]
    for index, earlier in enumerate(stored):
        if earlier:
            orders[index] = orders[index]._replace(seeds=range(0), arguments=earlier.get("arguments"), generations=0)
    outcomes = job.where.run(orders)
    with closing(outcomes), progress_bar(progress) as bar:
        for index, outcome in bar.track(outcomes, len(cells), description="Sweeping"):
            cell = cells[index]
            place = folder / "cells" / cells[index].key
            if outcome.disk_full:
                raise CannotWrite(f"{cell.label}: {outcome.error}")
            if outcome.record is None:
                failures[cell.label] = str(outcome.error)
            elif earlier := stored[index]:
                write_files({place / CELL: json_text(earlier | {"validation": outcome.record["validation"]})})
            else:
                record = json_text({"format_version": FORMAT_VERSION, "label": cell.label, **outcome.record})
                files: dict[Path, str | bytes] = {place / Path(name).name: data for name, data in outcome.files.items()}
                if cell.generations:  # so that the cell's folder names the tuned policy
                    tuning = tuning_record(cell.task, cell.spec, outcome.record["arguments"])
                    files[place / TUNING] = json_text(tuning | {"generations": cell.generations})
                write_files(files | {place / CELL: record})
    return failures


def _from_its_source(folder: Path, cell: Cell) -> Cell:
    """A cell that tests another's checkpoint or constants, as a plain policy."""
    if not cell.source:
        return cell
    if cell.training_seed is not None:
        return replace(cell, training_seed=None, spec=str(folder.resolve() / "cells" / cell.source))
    return replace(cell, arguments=(_stored(folder, cell.source) or {})["arguments"])
