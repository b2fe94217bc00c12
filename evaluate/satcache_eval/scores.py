"""The figures of a benchmark or a sweep, and the statistics that are read from them."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np

from satcache_agents.registry import present_name
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.arrays import Array
from satcache_env.errors import unknown
from satcache_eval.statistics import (
    Estimate,
    difference_over_runs,
    estimate,
    few_runs_note,
    gap_closed,
    gap_closed_over_runs,
    over_runs,
)

FORMAT_VERSION = 4
ROWS = "results.csv"
RUN = "run.json"
REPORT = "report.html"
BOUND = "bound"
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
        policy = self._row_name(policy)
        if metric not in (None, "requests", "seed", *self.metrics):
            raise unknown("metric", str(metric), self.metrics)
        return np.array([row[metric or self.run["objective"]] for row in self.rows if row["policy"] == policy], float)

    def _row_name(self, policy: str) -> str:
        """A learner's old name finds the rows that have its present one."""
        for name in (policy, present_name(policy, self.rows[0]["scenario"])):
            if name in self.policies:
                return name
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

    def at(self, **point: Any) -> Self:
        """The rows with these values of axes, as in `at(capacity_mb=200)`."""
        for key in point.keys() - set(self.run["axes"]):
            raise unknown("axis", key, self.run["axes"])
        rows = [row for row in self.rows if all(row[key] == plain(str(value)) for key, value in point.items())]
        if not rows:
            raise SatCacheError(
                f"the sweep has no point {pairs_text(point)}; its first is {pairs_text(self.points()[0])}"
            )
        return replace(self, rows=rows)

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
        name = self._row_name(policy)
        trained = any(row["training_seed"] is not None for row in self.rows if row["policy"] == name)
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
        for name in map(self._row_name, policies):
            if name in runs and (note := few_runs_note([name], runs[name])):
                warnings.warn(note, SatCacheWarning, stacklevel=3)


def pairs_text(settings: Mapping[str, Any]) -> str:
    """Lists of names are written as they are typed after --set."""

    def typed(value: Any) -> Any:
        names = isinstance(value, list | tuple) and all(isinstance(name, str) for name in value)
        return ",".join(value) or "none" if names else value

    return ", ".join(f"{key}={typed(value)}" for key, value in settings.items())


def plain(cell: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return cell
