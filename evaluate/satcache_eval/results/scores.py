"""The figures of a benchmark or a sweep, and the statistics that are read from them."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np

from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.arrays import Array
from satcache_env.errors import unknown
from satcache_eval.results import across_tasks
from satcache_eval.results.across_tasks import TaskFigures
from satcache_eval.statistics import (
    Estimate,
    difference_over_runs,
    estimate,
    few_runs_note,
    gap_closed,
    gap_closed_over_runs,
    over_runs,
)

FORMAT_VERSION = 6
ROWS = "results.csv"
RUN = "run.json"
REPORT = "report.html"
EXPLAIN_ROWS = "explain.csv"
EXPLAIN_PAGE = "explain.html"
BOUND = "bound"
TASK = "task"  # the first axis of a sweep over several tasks
SETTING = "set."  # before the name of a setting that another column has too
CHANGES = "changed_settings"  # a last column, present where a policy changes the world
LEARNS_FROM = "learns_from"  # the column after the metrics, which formats 1 and 2 lack
LEARNED = ("rewards", "simulator")  # its values for a policy that came out of a training run
LABELS = ("scenario", "preset", "policy", "knows")
FIRST_COLUMNS = (*LABELS, "seed", "requests", "hit_ratio", "delay_ms")


@dataclass(frozen=True)
class Scores:
    """The part of `Results` that knows nothing of tables and files."""

    rows: list[dict[str, Any]]  # one for each policy and seed, `bound` last; NaN where a metric does not apply
    run: dict[str, Any]  # the content of run.json
    folder: Path | None = None

    @property
    def policies(self) -> dict[str, str]:
        """What each policy knows, by its name."""
        return {row["policy"]: row["knows"] for row in self.rows}

    @property
    def metrics(self) -> list[str]:
        """The names of the measured columns."""
        columns = list(self.rows[0])[FIRST_COLUMNS.index("hit_ratio") :]
        return list(takewhile(lambda key: key not in (LEARNS_FROM, CHANGES, "training_seed"), columns))

    @property
    def learns_from(self) -> dict[str, str]:
        """What each policy learned from, by its name. It is empty for results that were stored without that column."""
        return {row["policy"]: row[LEARNS_FROM] for row in self.rows if LEARNS_FROM in row}

    @property
    def training_runs(self) -> dict[str, int]:
        """How many training runs each learner's figures rest on. In a benchmark that is one."""
        return {
            name: 1
            for name, about in self.run["policies"].items()
            if "checkpoint" in about or about.get(LEARNS_FROM) in LEARNED
        }

    def ranked(self) -> list[str]:
        """The policies from worst to best, then the bound."""
        return sorted(self.policies, key=lambda name: (name == BOUND, -self.values(name).mean()))

    def values(self, policy: str, metric: str | None = None) -> Array:
        """One figure a seed. The default metric is the scenario's objective."""
        self._require(policy)
        if metric not in (None, "requests", "seed", *self.metrics):
            raise unknown("metric", str(metric), self.metrics)
        return np.array([row[metric or self.run["objective"]] for row in self.rows if row["policy"] == policy], float)

    def _require(self, policy: str) -> None:
        if policy not in self.policies:
            raise SatCacheError(f"these results have no policy {policy!r}; they have {', '.join(self.policies)}")

    def mean(self, policy: str, metric: str | None = None) -> Estimate:
        """The mean over seeds, with its 95% interval."""
        return estimate(self.values(policy, metric))

    def difference(self, policy: str, other: str, metric: str | None = None) -> Estimate:
        """policy − other, paired by seed."""
        return estimate(self.values(policy, metric) - self.values(other, metric))

    def gap_closed(self, policy: str) -> Estimate:
        """NaN if the scenario's reference policy or the bound was not run."""
        if not {self.run["reference"], BOUND} <= self.policies.keys():
            return Estimate(math.nan)
        return gap_closed(self.values(policy), self.values(self.run["reference"]), self.values(BOUND))


class SweepScores(Scores):
    """Likewise of `SweepResults`."""

    @property
    def varied_axes(self) -> list[str]:
        """The axes of the grid that have more than one value here."""
        return [key for key in self.run["axes"] if len({row[key] for row in self.rows}) > 1]

    def points(self) -> list[dict[str, Any]]:
        """Each point of the grid, as its axes' values."""
        values = dict.fromkeys(tuple(row[key] for key in self.run["axes"]) for row in self.rows)
        return [dict(zip(self.run["axes"], point, strict=True)) for point in values]

    def axis(self, name: str) -> str:
        """The column of an axis, which has "set." before the name if a metric has that name too."""
        for key in (name, SETTING + name):
            if key in self.run["axes"]:
                return key
        raise unknown("axis", name, self.run["axes"])

    def at(self, **point: Any) -> Self:
        """The rows with these values of axes, as in `at(capacity_mb=200)`."""
        rows = list(self.rows)
        for name, value in point.items():
            key = self.axis(name)
            rows = [row for row in rows if row[key] == (str(value) if isinstance(row[key], str) else plain(str(value)))]
        if not rows:
            raise SatCacheError(
                f"the sweep has no point {pairs_text(point)}; its first is {pairs_text(self.points()[0])}"
            )
        tasks = {str(row[TASK]) for row in rows} if "tasks" in self.run else set()
        run = self.run
        if len(tasks) == 1:
            about = run["tasks"][tasks.pop()]
            run = run | {key: about[key] for key in ("scenario", "preset", "objective", "reference")}
        return replace(self, rows=rows, run=run)

    @property
    def has_tasks(self) -> bool:
        """Whether these are the rows of several tasks, whose objectives need not be comparable."""
        return "tasks" in self.run and TASK in self.varied_axes

    def parts(self) -> dict[str, Self]:
        """The rows of each task. Each point of a grid counts as a task."""
        return dict(self._parts)

    @cached_property
    def _parts(self) -> dict[str, Self]:
        parts = {}
        for point in self.points():
            words = [str(point[TASK])] if "tasks" in self.run else []
            words += [f"{key}={value}" for key, value in point.items() if key != TASK or "tasks" not in self.run]
            parts[", ".join(words) or self.run["scenario"]] = self.at(**point)
        return parts

    def task_figures(self, policy: str) -> dict[str, TaskFigures]:
        """For each task on which it ran beside the reference policy and a better bound."""
        self._require(policy)
        found = {
            label: TaskFigures(part.by_run(policy), part.values(part.run["reference"]), part.values(BOUND))
            for label, part in self.parts().items()
            if {policy, part.run["reference"], BOUND} <= part.policies.keys()
        }
        return {label: figures for label, figures in found.items() if figures.has_a_gap}

    def task_scores(self, policy: str) -> dict[str, Array]:
        """By task, the `gap_closed` of each of the policy's runs. A policy that does not train has one."""
        return {label: figures.scores() for label, figures in self.task_figures(policy).items()}

    def aggregate(self, policy: str, statistic: str = "iqm") -> Estimate:
        """The interquartile mean of `gap_closed` over tasks and runs, with a stratified bootstrap interval.

        Args:
            policy: A row's name.
            statistic: "iqm", or else "median", "mean" or "optimality_gap".
        """
        if statistic not in across_tasks.STATISTICS:
            raise unknown("statistic", str(statistic), across_tasks.STATISTICS)
        return across_tasks.aggregate(list(self._scored(policy).values()), across_tasks.STATISTICS[statistic])

    def probability_of_improvement(self, policy: str, other: str) -> Estimate:
        """That a run of `policy` beats a run of `other`, averaged over the tasks that they share. A tie counts half."""
        ours = self._scored(policy)
        theirs = self._scored(other)
        shared = [label for label in ours if label in theirs]
        if not shared:
            raise SatCacheError(f"{policy} and {other} have no task in common")
        return across_tasks.probability_of_improvement([ours[key] for key in shared], [theirs[key] for key in shared])

    def profile(self, policy: str, thresholds: Sequence[float]) -> dict[float, Estimate]:
        """The performance profile: for each threshold, the share of the runs whose `gap_closed` is above it."""
        return across_tasks.profile(list(self._scored(policy).values()), thresholds)

    def gaps_note(self, policy: str) -> str:
        """Says which tasks or runs a policy's aggregate lacks. It is empty if there are none."""
        figures = self.task_figures(policy)
        tasks = dict.fromkeys([*self.parts(), *(self.run.get("tasks", ()) if self.run["axes"] == [TASK] else ())])
        lacking = [label for label in tasks if label not in figures] if self.varied_axes else []
        if any(row["training_seed"] is not None for row in self.rows if row["policy"] == policy):
            planned = self.run["file"]["training_seeds"]
            lacking += [f"some runs of {label}" for label, one in figures.items() if len(one.policy) < planned]
        if not lacking:
            return ""
        return f"{policy} has no score on {'; '.join(lacking)}. Its aggregate cannot be compared with a whole one."

    def _scored(self, policy: str) -> dict[str, TaskFigures]:
        figures = self.task_figures(policy)
        if not figures:
            raise SatCacheError(f"{policy} has no gap_closed here; a sweep needs the bound and the reference policy")
        if note := self.gaps_note(policy):
            warnings.warn(note, SatCacheWarning, stacklevel=3)
        self._warn_of_few_runs(policy)
        return figures

    def values(self, policy: str, metric: str | None = None) -> Array:
        """One figure a seed; for a learner, the mean over its training runs. `by_run` keeps their variation."""
        return self.by_run(policy, metric).mean(axis=0)

    def by_run(self, policy: str, metric: str | None = None) -> Array:
        """The figures as [run, seed]. A policy that does not train has one run."""
        if self.varied_axes:
            raise SatCacheError(f"the sweep has several values of {self.varied_axes[0]}; pick one with at() or --at")
        return super().values(policy, metric).reshape(-1, len(self.run["seeds"]))

    def mean(self, policy: str, metric: str | None = None) -> Estimate:
        """For a learner, the interquartile mean over its training runs, with an interval over those."""
        figures = self.by_run(policy, metric)
        self._warn_of_few_runs(policy)
        trained = any(row["training_seed"] is not None for row in self.rows if row["policy"] == policy)
        return over_runs(figures, trained)

    def difference(self, policy: str, other: str, metric: str | None = None) -> Estimate:
        """The mean of policy − other, paired by seed. Its interval includes the variation between training runs."""
        if policy == other:
            return super().difference(policy, other, metric)
        figures = self.by_run(policy, metric), self.by_run(other, metric)
        self._warn_of_few_runs(policy, other)
        return difference_over_runs(*figures)

    def gap_closed(self, policy: str) -> Estimate:
        """Likewise. It is NaN if the scenario's reference policy or the bound was not run."""
        if self.has_tasks:
            raise SatCacheError("the sweep has several tasks; pick one with at(task=...), or use aggregate()")
        if not {self.run["reference"], BOUND} <= self.policies.keys():
            return Estimate(math.nan)
        figures = self.by_run(policy)
        self._warn_of_few_runs(policy)
        return gap_closed_over_runs(figures, self.values(self.run["reference"]), self.values(BOUND))

    @property
    def training_runs(self) -> dict[str, int]:
        """How many each learner has, at the point of the grid with the fewest. A checkpoint is one."""
        rows = Counter(
            (row["policy"], *(row[key] for key in self.run["axes"]))
            for row in self.rows
            if row["training_seed"] is not None or row.get(LEARNS_FROM) in LEARNED
        )
        runs: dict[str, int] = {}
        for (policy, *_), count in rows.items():
            runs[policy] = min(count // len(self.run["seeds"]), runs.get(policy, count))
        return runs

    def _warn_of_few_runs(self, *policies: str) -> None:
        runs = self.training_runs
        for name in policies:
            if name in runs and (note := few_runs_note([name], runs[name])):
                warnings.warn(note, SatCacheWarning, stacklevel=3)


def as_columns(settings: Mapping[str, Any], metrics: Collection[str]) -> dict[str, Any]:
    """Settings as columns of results.csv. One that has a metric's name gets "set." before it."""
    return {
        SETTING + key if key in metrics else key: value if type(value) in (int, float) else str(value)
        for key, value in settings.items()
    }


def pairs_text(settings: Mapping[str, Any]) -> str:
    """Lists of names are written as they are typed after --set."""

    def typed(value: Any) -> Any:
        names = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
        if isinstance(value, Mapping):
            return f"({pairs_text(value)})" if value else "none"
        return ",".join(value) or "none" if names else value

    return ", ".join(f"{key}={typed(value)}" for key, value in settings.items())


def plain(cell: str) -> int | float | str:
    if re.match(r"0\d", cell):  # a name, such as 007
        return cell
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return cell
