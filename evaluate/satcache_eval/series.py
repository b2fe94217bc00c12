"""What there is to plot in a stored folder, as lines of estimates."""

import csv
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from satcache_agents.checkpoint import ABOUT
from satcache_agents.registry import present_name
from satcache_env import SatCacheError
from satcache_env.core.percentiles import DelayHistogram
from satcache_env.errors import unknown
from satcache_env.provenance import read_json
from satcache_eval.results import SWEEP_VERSION, SweepResults, pairs_text
from satcache_eval.statistics import Estimate, estimate

PLAN, PLAN_VERSION, LOG = "training.json", 2, "log.csv"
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
    try:
        with (folder / LOG).open(encoding="utf-8-sig", newline="") as file:
            log = [{key: float(cell or "nan") for key, cell in row.items()} for row in csv.DictReader(file)]
        log.sort(key=lambda row: row["step"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise SatCacheError(f"{folder / LOG} is damaged or missing ({error}); restore it") from None
    agent = present_name(about["agent"], about["scenario"])
    return Run(about["scenario"], agent, json.dumps([about[key] for key in keys], sort_keys=True), log)


def logs_in(results: SweepResults) -> Iterator[tuple[str, Log]]:
    """Each training run of a sweep, under the name of its line."""
    varied = results.varied_axes
    runs = {row["cell"]: row for row in results.rows if row["training_seed"] is not None}
    for cell, row in runs.items():
        path = Path(results.folder or "", "cells", Path(cell).name, "cell.json")
        log = read_json(path, "sweep cell", SWEEP_VERSION, ("log",))["log"]
        yield _line_name(row["policy"], {key: row[key] for key in varied}), log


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
    others, ordered = [key for key in results.varied_axes if key != axis], results.points()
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
    from satcache_eval.recording import batches

    if not path.is_file():
        raise SatCacheError(f"{path.parent} holds no {path.name}; benchmark with --record requests")
    found: dict[str, dict[int, DelayHistogram]] = defaultdict(lambda: defaultdict(DelayHistogram))
    for batch in batches(path, ["policy", "seed", "delay_ms"]):
        for group in (
            batch.group_by(["policy", "seed"], use_threads=False).aggregate([("delay_ms", "list")]).to_struct_array()
        ):
            found[group["policy"].as_py()][group["seed"].as_py()].add(group["delay_ms_list"].values.to_numpy())
    lines: Lines = {}
    for policy, by_seed in found.items():
        pooled = DelayHistogram()
        pooled.bins = np.sum([one.bins for one in by_seed.values()], axis=0)
        delays = np.unique([pooled.percentile(percent) for percent in np.linspace(0.1, 99.5, 150)])
        shares = np.array([one.shares_within(delays) for one in by_seed.values()])
        lines[policy] = {delays[0] - 1e-9: Estimate(0, 0, 0)} | dict(zip(delays, map(estimate, shares.T), strict=True))
    return lines


def _line_name(policy: str, point: Mapping[str, Any]) -> str:
    return f"{policy}, {pairs_text(point)}" if point else policy
