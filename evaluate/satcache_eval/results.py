"""A benchmark's results, and the files that hold them: results.csv and run.json."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from satcache_env import SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.core.settings import typed_path
from satcache_env.provenance import json_text, read_json
from satcache_eval.statistics import Estimate, estimate, gap_closed

FORMAT_VERSION = 2
ROWS, RUN, REPORT = "results.csv", "run.json", "report.html"
BOUND = "bound"
CHANGES = "changed_settings"  # a last column, present where a policy changes the world
LABELS = ("scenario", "preset", "policy", "knows")
FIRST_COLUMNS = (*LABELS, "seed", "requests", "hit_ratio", "delay_ms")
_FORMULA_STARTS = tuple("=+-@\t\r\n'")


@dataclass(frozen=True)
class Results:
    rows: list[dict[str, Any]]  # one for each policy and seed, `bound` last; NaN where a metric does not apply
    run: dict[str, Any]  # the content of run.json
    folder: Path | None = None

    @property
    def policies(self) -> dict[str, str]:
        """What each policy knows, by its name."""
        return {row["policy"]: row["knows"] for row in self.rows}

    @property
    def metrics(self) -> list[str]:
        return [key for key in list(self.rows[0])[FIRST_COLUMNS.index("hit_ratio") :] if key != CHANGES]

    def values(self, policy: str, metric: str | None = None) -> Array:
        """One figure a seed. The default metric is the scenario's objective."""
        if policy not in self.policies:
            raise SatCacheError(f"these results have no policy {policy!r}; they have {', '.join(self.policies)}")
        return np.array([row[metric or self.run["objective"]] for row in self.rows if row["policy"] == policy], float)

    def mean(self, policy: str, metric: str | None = None) -> Estimate:
        return estimate(self.values(policy, metric))

    def difference(self, policy: str, other: str, metric: str | None = None) -> Estimate:
        """policy − other, paired by seed."""
        return estimate(self.values(policy, metric) - self.values(other, metric))

    def gap_closed(self, policy: str) -> Estimate:
        """NaN if the scenario's reference policy was not run."""
        if self.run["reference"] not in self.policies:
            return Estimate(math.nan)
        return gap_closed(self.values(policy), self.values(self.run["reference"]), self.values(BOUND))

    def files(self) -> dict[str, str]:
        return {ROWS: csv_text(self.rows), RUN: json_text(self.run)}


def pairs_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in settings.items())


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    """NaN is written as an empty cell. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return "'" + value if value.lstrip(" ").startswith(_FORMULA_STARTS) else value
        return "" if value is None or math.isnan(value) else value

    text = io.StringIO()
    csv.writer(text).writerows([map(cell, rows[0]), *(map(cell, row.values()) for row in rows)])
    return text.getvalue()


def read_results(folder: str | Path) -> Results:
    """Open a folder that `benchmark` wrote."""
    folder = typed_path(folder)
    if not (folder / RUN).is_file():
        raise SatCacheError(f"{folder} holds no {RUN}; name a folder that `satcache benchmark` wrote")
    run = read_json(folder / RUN, "run record", FORMAT_VERSION, ("objective", "reference", "seeds", "policies"))

    def value(key: str, cell: str) -> Any:
        if key in (*LABELS, CHANGES):
            return cell.removeprefix("'")
        return int(cell) if key in ("seed", "requests") else float(cell or "nan")

    try:
        with (folder / ROWS).open(encoding="utf-8-sig", newline="") as file:
            header, *lines = (line for line in csv.reader(file) if any(line))
        rows = [{key: value(key, cell) for key, cell in zip(header, line, strict=True)} for line in lines]
        expected = [(policy, seed) for policy in (*run["policies"], BOUND) for seed in run["seeds"]]
        if [(row["policy"], row["seed"]) for row in rows] != expected:
            raise ValueError(f"its rows are not those that {RUN} lists")
    except (OSError, ValueError, KeyError) as error:
        raise SatCacheError(f"{folder / ROWS} is damaged or was edited ({error}); restore it") from None
    return Results(rows, run, folder)
