"""What there is to plot in a stored folder, as lines of estimates."""

import csv
import io
import json
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satcache_agents.checkpoint import ABOUT
from satcache_env import Array, SatCacheError, SatCacheWarning
from satcache_env.core.percentiles import DelayHistogram
from satcache_env.errors import unknown
from satcache_env.provenance import read_json
from satcache_env.stored import with_todays_learner
from satcache_eval.results.files import SWEEP_VERSION, SweepResults
from satcache_eval.results.scores import pairs_text
from satcache_eval.statistics import Estimate, estimate

PLAN = "training.json"
PLAN_VERSION = 3
LOG = "log.csv"
Lines = dict[str, dict[Any, Estimate]]  # by name, then by x
Log = Sequence[Mapping[str, float]]  # a row for each evaluation


class Run(NamedTuple):
    scenario: str
    agent: str
    recipe: str  # runs that differ only in their seed share it
    log: Log


def read_run(folder: Path) -> Run:
    """A training folder, or a shipped checkpoint, which has its log beside it."""
    keys = "scenario", "agent", "settings", "agent_settings"
    about = read_json(folder / (PLAN if (folder / PLAN).exists() else ABOUT), "training record", PLAN_VERSION, keys)
    log = _read_log(folder / LOG, about["agent_settings"].get("steps", 0))
    about = with_todays_learner(about)
    return Run(about["scenario"], about["agent"], json.dumps([about[key] for key in keys], sort_keys=True), log)


def _read_log(path: Path, steps: int) -> Log:
    """`steps` is how long the run was to train."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        header, *lines = [line for line in csv.reader(io.StringIO(text)) if any(line)] or [[]]
        if not lines:
            raise ValueError("it has no rows")
        if wrong := [line for line in lines if len(line) != len(header)]:
            raise ValueError(f"a row has {len(wrong[0])} cells, not {len(header)}")
        log = [{key: float(cell or "nan") for key, cell in zip(header, line, strict=True)} for line in lines]
        log.sort(key=lambda row: int(row["step"]))
    except (OSError, ValueError, KeyError, OverflowError, csv.Error) as error:
        raise SatCacheError(f"{path} is damaged or missing ({error}); restore it") from None
    if log[-1]["step"] < steps:
        message = f"{path} ends at step {log[-1]['step']:.0f} of {steps}, so the run is unfinished or the file was cut"
        warnings.warn(f"{message}; `satcache train --resume` completes it", SatCacheWarning, stacklevel=3)
    elif not text.endswith("\n"):
        message = f"{path} stops within its last line, so its last {header[-1]} may be cut short"
        warnings.warn(f"{message}; `satcache train --resume` writes it again", SatCacheWarning, stacklevel=3)
    return log


def logs_in(results: SweepResults) -> Iterator[tuple[str, Log]]:
    """Each training run of a sweep, under the name of its line."""
    varied = results.varied_axes
    for row, log in _training_runs(results):
        yield _line_name(row["policy"], {key: row[key] for key in varied}), log


def curve_rows(results: SweepResults) -> list[dict[str, Any]]:
    """The rows of learning_curve.csv: each task's objective at each evaluation of each training run."""
    rows = []
    for part in results.parts().values():
        objective = part.run["objective"]
        for row, log in _training_runs(part):
            run = {key: row[key] for key in (*results.run["axes"], "policy", "training_seed")}
            rows += [run | {"step": evaluation["step"], objective: evaluation[objective]} for evaluation in log]
    return rows


def _training_runs(results: SweepResults) -> Iterator[tuple[Mapping[str, Any], Log]]:
    """One of each run's rows, and its log. A cell that only tests another's checkpoint has none."""
    runs = {row["cell"]: row for row in results.rows if row["training_seed"] is not None}
    for cell, row in runs.items():
        path = Path(results.folder or "", "cells", Path(cell).name, "cell.json")
        if log := read_json(path, "sweep cell", SWEEP_VERSION, ("log",))["log"]:
            yield row, log


def learning_curve(logs: Sequence[Log], metric: str) -> dict[Any, Estimate]:
    """The mean over runs, at the steps at which all were evaluated."""
    if not any(metric in row for log in logs for row in log):
        raise unknown("metric", metric, [key for log in logs[:1] for row in log[:1] for key in row if key != "step"])
    values = [{int(row["step"]): row.get(metric, np.nan) for row in log} for log in logs]
    if not (steps := sorted(set.intersection(*map(set, values)))):
        raise SatCacheError("these runs were evaluated at different steps; give each a label of its own, as in A=DIR")
    return {step: estimate(np.array([one[step] for one in values], float)) for step in steps}


def against_grid(results: SweepResults, axis: str, metric: str) -> Lines:
    """A line for each policy, and for each value of any other axis."""
    lines: Lines = defaultdict(dict)
    others = [key for key in results.varied_axes if key != axis]
    ordered = results.points()
    if not any(isinstance(point[axis], str) for point in ordered):
        ordered.sort(key=lambda point: point[axis])
    else:
        ordered = [point | {axis: str(point[axis])} for point in ordered]
    for point in ordered:
        part = results.at(**point)
        for policy in part.policies:
            lines[_line_name(policy, {key: point[key] for key in others})][point[axis]] = part.mean(policy, metric)
    return lines


def delay_cdfs(path: Path) -> Lines:
    """For each policy, the share of requests within each delay, with its interval over seeds."""
    lines: Lines = {}
    for policy, by_seed in _histograms(path).items():
        delays = _pooled_percentiles(by_seed, np.linspace(0.1, 99.5, 150))
        shares = np.array([one.shares_within(delays) for one in by_seed])
        lines[policy] = {delays[0] - 1e-9: Estimate(0, 0, 0)} | dict(zip(delays, map(estimate, shares.T), strict=True))
    return lines


def delay_tails(path: Path) -> Lines:
    """For each policy, the share of requests that took longer than each delay, up to the longest."""
    lines: Lines = {}
    for policy, by_seed in _histograms(path).items():
        requests = sum(one.bins[:, 0].sum() for one in by_seed)
        delays = _pooled_percentiles(by_seed, np.append(100 * (1 - np.geomspace(0.999, 1 / requests, 150)), 100))
        shares = np.array([1 - one.shares_within(delays) for one in by_seed])
        lines[policy] = dict(zip(delays, map(estimate, shares.T), strict=True))
    return lines


def _pooled_percentiles(histograms: Sequence[DelayHistogram], percents: Array) -> Array:
    pooled = DelayHistogram()
    pooled.bins = np.sum([one.bins for one in histograms], axis=0)
    return np.unique([pooled.percentile(percent) for percent in percents])


def _histograms(path: Path) -> dict[str, list[DelayHistogram]]:
    """For each policy, one for each seed of a recording."""
    from satcache_eval.runner.recording import batches

    if not path.is_file():
        raise SatCacheError(f"{path.parent} holds no {path.name}; benchmark with --record requests")
    found: dict[str, dict[int, DelayHistogram]] = defaultdict(lambda: defaultdict(DelayHistogram))
    for batch in batches(path, ["policy", "seed", "delay_ms"]):
        if any(column.null_count for column in batch.columns) or not np.isfinite(batch["delay_ms"]).all():
            raise SatCacheError(f"{path} has rows with no policy, seed or finite delay_ms; record it again")
        grouped = batch.group_by(["policy", "seed"], use_threads=False).aggregate([("delay_ms", "list")])
        for group in grouped.to_struct_array():
            found[group["policy"].as_py()][group["seed"].as_py()].add(group["delay_ms_list"].values.to_numpy())
    return {policy: list(by_seed.values()) for policy, by_seed in found.items()}


def _line_name(policy: str, point: Mapping[str, Any]) -> str:
    return f"{policy}, {pairs_text(point)}" if point else policy
