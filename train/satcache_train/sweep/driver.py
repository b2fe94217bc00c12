"""A sweep from its file to its results. Each finished cell is stored at once, and is not run again."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from satcache_agents import checkpoint
from satcache_agents.names import Named
from satcache_agents.tuned_folder import TUNING
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.seeds import derived_seed
from satcache_env.core.settings import typed_path
from satcache_env.errors import CannotWrite
from satcache_env.files.staging import staged
from satcache_env.plugins import holding_code
from satcache_env.provenance import json_text, sha256, versions, write_files
from satcache_env.registry import find
from satcache_env.stored import is_wrong_on_a_trace
from satcache_eval.figures.plot import CURVES, learning_curves
from satcache_eval.figures.series import curve_rows
from satcache_eval.results.files import AGGREGATE_FILES, SWEEP, SWEEP_VERSION, SweepResults, csv_text, read_results
from satcache_eval.results.folders import claim
from satcache_eval.results.scores import BOUND, REPORT, ROWS, RUN
from satcache_eval.runner.processes import Workers
from satcache_eval.runner.progress import progress_bar
from satcache_eval.tables.formats import aligned
from satcache_eval.tables.summary import across_tasks_text
from satcache_train.sweep.conflicts import refuse_another_file, refuse_to_drop
from satcache_train.sweep.dispatch import outcomes_of
from satcache_train.sweep.file import SweepFile, read_file
from satcache_train.sweep.finished import Done
from satcache_train.sweep.grid import Cell, cells_of
from satcache_train.sweep.marl_eval import NO_CURVES, episode_counts, lacks, marl_eval
from satcache_train.sweep.store import Store
from satcache_train.sweep.summary import cautions, page, reference_of, shown, summarise, tidy
from satcache_train.sweep.worker import Outcome
from satcache_train.tuning.driver import tuning_record

SUMMARY = "summary.csv"
MARL_EVAL = "marl_eval.json"
CURVE_ROWS = "learning_curve.csv"
FILES = (ROWS, REPORT, SUMMARY, MARL_EVAL, CURVE_ROWS, *CURVES, *AGGREGATE_FILES)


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


@holding_code()
def sweep(
    file: str | Path,
    out: str | Path,
    *,
    backend: str = "local",
    address: str | None = None,
    jobs: int | None = None,
    device: str = "cpu",
    overwrite: bool = False,
    update: bool = False,
    progress: bool = False,
) -> Swept:
    """Run the cells that `out` does not hold yet. A failed cell is reported, and is tried again by the next run.

    Args:
        file: The sweep's description, in TOML or YAML.
        out: The folder for its results.
        backend: "local" or "ray".
        address: HOST:PORT of a Ray cluster; by default one starts on this machine.
        jobs: Processes; by default one for each core.
        device: The torch device on which learners train.
        overwrite: Whether to compute every cell again, and replace any results that the folder holds.
        update: Whether to drop from the table the finished cells that this sweep no longer has, as after an edit to
            a policy. The others are kept. A sweep may grow without it.
        progress: Whether to show a progress bar on a terminal.

    Returns:
        The folder, the rows of results.csv and summary.csv, and any failures.
    """
    workers = Workers(backend, address, jobs)
    path = typed_path(file)
    job = checked_sweep(read_file(path), path, typed_path(out), workers, overwrite, update, device)
    return carry_out(job, progress)


class CheckedSweep(NamedTuple):
    """A sweep that has been checked, and has written nothing yet."""

    plan: SweepFile
    cells: list[Cell]
    folder: Path
    workers: Workers
    notes: list[str]
    episodes: int  # of validation, on which every policy is scored for marl-eval's curves
    overwrite: bool
    update: bool

    def due(self) -> list[Cell]:
        """Those that have yet to run."""
        distinct = list({cell.key: cell for cell in self.cells}.values())
        if self.overwrite:
            return distinct
        stored = ((cell, Store(self.folder).record(cell.identity)) for cell in distinct)
        return [cell for cell, record in stored if not record or lacks(cell, record, self.episodes)]


def checked_sweep(
    plan: SweepFile, path: Path, folder: Path, workers: Workers, overwrite: bool, update: bool, device: str = "cpu"
) -> CheckedSweep:
    """`path` is what errors call the sweep, and other paths start from its folder."""
    if overwrite and update:
        raise SatCacheError("--update and --overwrite contradict each other; give one")
    if keeps_all := not (overwrite or update):
        refuse_another_file(folder, plan)  # before building every world and policy
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        plan, cells = cells_of(plan, path)
    if keeps_all:
        refuse_to_drop(folder, plan, cells)
    if device != "cpu":
        from satcache_train.process import checked_device  # which loads torch

        if workers.address is None:  # a cluster's nodes may have what this machine lacks
            checked_device(device)
        cells = [replace(cell, device=device) for cell in cells]
    notes = list(dict.fromkeys(str(warning.message) for warning in caught or ()))
    counts = episode_counts(cells)
    episodes = min(counts) if len(counts) == 1 else 0
    notes += [NO_CURVES] * (len(counts) > 1)
    for note in notes:
        warnings.warn(note, SatCacheWarning, stacklevel=3)
    return CheckedSweep(plan, cells, folder, workers, notes, episodes, overwrite, update)


def carry_out(job: CheckedSweep, progress: bool, suite: Mapping[str, Any] | None = None) -> Swept:
    """`suite` is what the record says of the suite that this sweep is."""
    plan, cells, folder, _, notes, _, overwrite, update = job
    store = Store(folder)
    ours = overwrite or (folder / SWEEP).exists()
    with claim(folder, (RUN,) if ours else (RUN, *FILES), "" if ours else "add --overwrite"):
        if not (overwrite or update):
            refuse_to_drop(folder, plan, cells)  # another sweep may have finished there meanwhile
        store.discredit(cell.key for cell in cells if overwrite or _was_wrong_on_a_trace(store, cell))
        about = _record(plan, cells, notes) | ({"suite": suite} if suite else {})
        if not (folder / ROWS).exists():  # otherwise the old record stays with the old results until the end
            write_files({folder / SWEEP: json_text(about)})

        skipped = len({cell.key for cell in cells if store.record(cell.identity)})
        due = job.due()
        failures = _run(job, [cell for cell in due if not cell.source], progress)
        for cell in due:
            if cell.source and not store.record(cell.source.identity):
                failures[cell.label] = "the training or tuning that it tests has failed"
        failures |= _run(job, [cell for cell in due if cell.source and cell.label not in failures], progress)
        done = [(cell, record) for cell in cells if (record := store.record(cell.identity))]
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
            assert results is None or isinstance(results, SweepResults)
            if results and (drawn := _drawn(folder, results, summary)):
                write_files({new / name: data for name, data in drawn.items()})
    return Swept(folder, rows, summary, failures, skipped, cautions(done, summary), results)


def _drawn(folder: Path, results: SweepResults, summary: list[dict[str, Any]]) -> dict[str, str | bytes]:
    """The files that are made from the finished results, by name."""
    files: dict[str, str | bytes] = {}
    curves: Mapping[str, bytes] = {}
    if rows := curve_rows(results):
        curves = learning_curves(folder, results)
        files = {CURVE_ROWS: csv_text(rows), **curves}
    if "tasks" in results.run:
        from satcache_eval.reports import task_report  # which loads Matplotlib

        _, png = CURVES
        files |= task_report.files(results, shown(summary), curves.get(png))
    return files


def _record(plan: SweepFile, cells: Sequence[Cell], notes: list[str]) -> dict[str, Any]:
    """The content of sweep.json. It gains the failures when the sweep ends."""
    about = {"format_version": SWEEP_VERSION, "file": plan.model_dump(mode="json"), "versions": versions()}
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


def _cautions_of(done: Done) -> list[str]:
    """What the cells' episodes warned of, once for each policy and point."""
    found = (
        f"{replace(cell, training_seed=None).label}: {text}"
        for cell, record in done
        for text in record.get("cautions", ())
    )
    return list(dict.fromkeys(found))


def _was_wrong_on_a_trace(store: Store, cell: Cell) -> bool:
    if "trace" not in cell.task.settings.input_files():
        return False
    return is_wrong_on_a_trace(store.record(cell.identity) or {}, cell.task.scenario.name, cell.name == BOUND)


def _run(job: CheckedSweep, cells: Sequence[Cell], progress: bool) -> dict[str, str]:
    """A cell that is stored already lacks only its validation scores, and keeps all else."""
    if not cells:
        return {}
    store = Store(job.folder)
    stored = [store.record(cell.identity) for cell in cells]
    validation = [derived_seed("validation", number) for number in range(job.episodes)]
    due = [_as_due(store, cell, earlier, validation) for cell, earlier in zip(cells, stored, strict=True)]
    failures = {}
    with closing(outcomes_of(due, job.workers)) as outcomes, progress_bar(progress) as bar:
        for index, outcome in bar.track(outcomes, len(cells), description="Sweeping"):
            cell = cells[index]
            if outcome.disk_full:
                raise CannotWrite(f"{cell.label}: {outcome.error}")
            if outcome.error:
                failures[cell.label] = outcome.error
                continue
            record = stored[index] or _cell_record(cell, outcome)
            if due[index].training_seed is None:
                objective = cell.task.scenario.objective
                record["validation"] = [outcome.played[seed].metrics[objective] for seed in validation]
            store.write(cell.identity, record, {} if stored[index] else _cell_files(cell, outcome))
    return failures


def _as_due(store: Store, cell: Cell, earlier: Mapping[str, Any] | None, validation: list[int]) -> Cell:
    """What is left to do for a cell. One that tests another's checkpoint or constants becomes a plain policy."""
    if cell.source and cell.training_seed is not None:
        folder = store.folder.resolve() / cell.source.key
        hashes = {**cell.file_hashes, **{path: sha256(path) for path in checkpoint.files_of(folder)}}
        spec = Named("checkpoint folder", cell.name, str(folder))
        cell = replace(cell, training_seed=None, spec=spec, file_hashes=hashes)
    elif cell.source:
        cell = replace(cell, arguments=(store.read(cell.source.key) or {})["arguments"])
    if earlier:
        return replace(cell, seeds=validation, arguments=earlier.get("arguments"), generations=0)
    return replace(cell, seeds=[*cell.seeds, *validation]) if cell.training_seed is None else cell


def _cell_record(cell: Cell, outcome: Outcome) -> dict[str, Any]:
    played = [outcome.played[seed] for seed in cell.seeds]
    cautions = list(dict.fromkeys(text for one in played for text in one.cautions))
    return {"label": cell.label, **outcome.facts, "metrics": [one.metrics for one in played], "cautions": cautions}


def _cell_files(cell: Cell, outcome: Outcome) -> Mapping[str, str | bytes]:
    """Those by which the cell's folder names the trained or the tuned policy."""
    if not cell.generations:
        return outcome.files
    tuning = tuning_record(cell.task, cell.spec, outcome.facts["arguments"], cell.identity["policy"]["code"])
    return {TUNING: json_text(tuning | {"generations": cell.generations})}
