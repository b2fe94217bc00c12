"""A benchmark's results, and the files that hold them: results.csv and run.json."""

import csv
import io
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from satcache_agents.registry import present_name
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.arrays import Array
from satcache_env.core.settings import typed_path
from satcache_env.errors import unknown
from satcache_env.files.staging import recover
from satcache_env.provenance import json_text, read_json
from satcache_env.registry import find
from satcache_eval.statistics import (
    Estimate,
    difference_over_runs,
    estimate,
    few_runs_note,
    gap_closed,
    gap_closed_over_runs,
    over_runs,
)

FORMAT_VERSION = 3
ROWS, RUN, REPORT = "results.csv", "run.json", "report.html"
SWEEP, SWEEP_VERSION = "sweep.json", 3
BOUND = "bound"
CHANGES = "changed_settings"  # a last column, present where a policy changes the world
LEARNS_FROM = "learns_from"  # the column after the metrics, which formats 1 and 2 lack
LEARNED = ("rewards", "simulator")  # its values for a policy that came out of a training run
LABELS = ("scenario", "preset", "policy", "knows")
FIRST_COLUMNS = (*LABELS, "seed", "requests", "hit_ratio", "delay_ms")
_FORMULA_STARTS = tuple("=+-@\t\r\n'")


@dataclass(frozen=True)
class Results:
    """What `benchmark` returns and `read_results` opens. A notebook shows it as a table.

    Attributes:
        rows: The rows of results.csv, as dicts.
        run: The content of run.json.
        folder: Where they are stored, if they are.
    """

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
        """NaN if the scenario's reference policy was not run."""
        if self.run["reference"] not in self.policies:
            return Estimate(math.nan)
        return gap_closed(self.values(policy), self.values(self.run["reference"]), self.values(BOUND))

    def to_pandas(self) -> Any:
        """The rows as a DataFrame: one for each policy and seed."""
        import pandas

        return pandas.DataFrame(self.rows)

    def to_latex(self, metrics: str | Sequence[str] | None = None) -> str:
        """A `tabular` of means with their 95% intervals. It needs the package booktabs.

        Args:
            metrics: Its columns; by default the hit ratio and the objective.
        """
        from satcache_eval.table import latex

        return latex(self, [metrics] if isinstance(metrics, str) else metrics)

    def _repr_html_(self) -> str:
        from satcache_eval.table import html

        return html(self)

    def files(self) -> dict[str, str]:
        return {ROWS: csv_text(self.rows), RUN: json_text(self.run)}


class SweepResults(Results):
    """A sweep's results. `at` narrows them to one point of the grid, where the methods of `Results` apply."""

    @property
    def varied_axes(self) -> list[str]:
        """The axes of the grid that have more than one value here."""
        return [key for key in self.run["axes"] if len({row[key] for row in self.rows}) > 1]

    def points(self) -> list[dict[str, Any]]:
        """Each point of the grid, as its axes' values."""
        values = dict.fromkeys(tuple(row[key] for key in self.run["axes"]) for row in self.rows)
        return [dict(zip(self.run["axes"], point, strict=True)) for point in values]

    def at(self, **point: Any) -> "SweepResults":
        """The rows with these values of axes, as in `at(capacity_mb=200)`."""
        for key in point.keys() - set(self.run["axes"]):
            raise unknown("axis", key, self.run["axes"])
        rows = [row for row in self.rows if all(row[key] == _plain(str(value)) for key, value in point.items())]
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
        """Likewise. It is NaN if the scenario's reference policy was not run."""
        if self.run["reference"] not in self.policies:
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


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    """NaN is written as an empty cell. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
        return "" if value is None or math.isnan(value) else value

    text = io.StringIO()
    keys = dict.fromkeys(key for row in rows for key in row)  # a resumed run's later rows may have more
    csv.writer(text).writerows([map(cell, keys), *(map(cell, map(row.get, keys)) for row in rows)])
    return text.getvalue()


def read_results(folder: str | Path) -> Results:
    """Open stored results, of this release or an earlier one.

    Args:
        folder: One that `benchmark` or `sweep` wrote.

    Returns:
        Its `Results`, which for a sweep are `SweepResults`.
    """
    folder = typed_path(folder)
    recover(folder)
    if (folder / SWEEP).is_file():
        return _read_sweep(folder)
    if not (folder / RUN).is_file():
        raise SatCacheError(f"{folder} holds no {RUN}; name a folder that `satcache benchmark` or `sweep` wrote")
    run = read_json(folder / RUN, "run record", FORMAT_VERSION, ("objective", "reference", "seeds", "policies"))
    with _naming_damage(folder / ROWS):
        rows = _read_rows(folder / ROWS)
        expected = [(policy, seed) for policy in (*run["policies"], BOUND) for seed in run["seeds"]]
        if [(row["policy"], row["seed"]) for row in rows] != expected:
            raise ValueError(f"its rows are not those that {RUN} lists")
    return Results(rows, run, folder)


def _read_sweep(folder: Path) -> SweepResults:
    about = read_json(folder / SWEEP, "sweep record", SWEEP_VERSION, ("file",))
    if "failures" not in about and not (folder / ROWS).exists():
        raise SatCacheError(f"the sweep in {folder} has not finished; run `satcache sweep` again to go on with it")
    with _naming_damage(folder / ROWS):
        rows, plan = _read_rows(folder / ROWS), about["file"]
        seeds, columns = list(range(plan["first_seed"], plan["first_seed"] + plan["seeds"])), list(rows[0])
        if [row["seed"] for row in rows] != seeds * (len(rows) // len(seeds)):
            raise ValueError(f"its rows are not those that {SWEEP} lists")
        if "failures" in about:  # which marks the record of a finished sweep
            finished = {f"cells/{key}" for key, label in about["cells"].items() if label not in about["failures"]}
            if finished - {row["cell"] for row in rows}:
                raise ValueError(f"it lacks rows that {SWEEP} lists")
        axes = ["preset"] * ("preset" in plan["grid"]) + columns[
            columns.index("training_seed") + 1 : columns.index(CHANGES)
        ]
    if "objective" not in about:  # the first format did not state these
        about |= {key: getattr(find(plan["scenario"]), key) for key in ("objective", "reference")}
    return SweepResults(
        rows, about | {"scenario": plan["scenario"], "preset": plan["preset"], "seeds": seeds, "axes": axes}, folder
    )


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
        raise SatCacheError(f"{path} is damaged or was edited ({error}); restore it") from None


def _read_rows(path: Path) -> list[dict[str, Any]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *lines = (line for line in csv.reader(file) if any(line))
    of_sweep = header[header.index("training_seed") :] if "training_seed" in header else ()

    def value(key: str, cell: str) -> Any:
        if key in (*LABELS, LEARNS_FROM, CHANGES):
            return cell.removeprefix("'")
        if key in of_sweep:
            return _plain(cell.removeprefix("'")) if cell else None
        return int(cell) if key in ("seed", "requests") else float(cell or "nan")

    return [{key: value(key, cell) for key, cell in zip(header, line, strict=True)} for line in lines]


def _plain(cell: str) -> int | float | str:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(cell)
    return cell
