"""A benchmark's results, and the files that hold them: results.csv and run.json."""

import csv
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import dropwhile
from pathlib import Path
from typing import Any

from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.settings import typed_path
from satcache_env.files.staging import recover
from satcache_env.provenance import json_text, read_json
from satcache_env.registry import find
from satcache_env.stored import outdated_notes
from satcache_eval.results.scores import (
    BOUND,
    CHANGES,
    FORMAT_VERSION,
    LABELS,
    LEARNS_FROM,
    ROWS,
    RUN,
    TASK,
    Scores,
    SweepScores,
    plain,
)
from satcache_eval.tables.summary import html, latex

SWEEP = "sweep.json"
SWEEP_VERSION = 5
AGGREGATE_FILES = ("aggregate.csv", "aggregate.tex", "aggregate.pdf", "improvement.pdf", "profile.pdf")
_FORMULA_STARTS = tuple("=+-@\t\r\n'")


class Results(Scores):
    """What `benchmark` returns and `read_results` opens. A notebook shows it as a table.

    Attributes:
        rows: The rows of results.csv, as dicts.
        run: The content of run.json.
        folder: Where they are stored, if they are.
    """

    def to_pandas(self) -> Any:
        """The rows as a DataFrame: one for each policy and seed."""
        import pandas

        return pandas.DataFrame(self.rows)

    def to_latex(self, metrics: str | Sequence[str] | None = None) -> str:
        """A `tabular` of means with their 95% intervals. It needs the package booktabs.

        Args:
            metrics: Its columns; by default the hit ratio, the objective, and any drops and signalling.
        """
        return latex(self, [metrics] if isinstance(metrics, str) else metrics)

    def _repr_html_(self) -> str:
        return html(self)

    def files(self) -> dict[str, str]:
        return {ROWS: csv_text(self.rows), RUN: json_text(self.run)}


class SweepResults(SweepScores, Results):
    """A sweep's results. `at` narrows them to one point of the grid, where the methods of `Results` apply.

    `aggregate`, `probability_of_improvement` and `profile` score a policy across all its tasks, or points.
    """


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
    """Open stored results, of this release or an earlier one. Those that it would give differently get a warning.

    Args:
        folder: One that `benchmark` or `sweep` wrote.

    Returns:
        Its `Results`, which for a sweep are `SweepResults`.
    """
    folder = typed_path(folder)
    recover(folder)
    results = _read_sweep(folder) if (folder / SWEEP).is_file() else _read_benchmark(folder)
    for note in outdated_notes(results.rows, results.run):
        warnings.warn(f"{folder}: {note}", SatCacheWarning, stacklevel=2)
    return results


def _read_benchmark(folder: Path) -> Results:
    if not (folder / RUN).is_file():
        raise SatCacheError(f"{folder} holds no {RUN}; name a folder that `satcache benchmark` or `sweep` wrote")
    run = read_json(folder / RUN, "run record", FORMAT_VERSION, ("objective", "reference", "seeds", "policies"))
    with _naming_damage(folder / ROWS):
        rows = _read_rows(folder / ROWS)
        names = [*run["policies"]] if run.get("bound", "") is None else [*run["policies"], BOUND]
        expected = [(policy, seed) for policy in names for seed in run["seeds"]]
        if [(row["policy"], row["seed"]) for row in rows] != expected:
            raise ValueError(f"its rows are not those that {RUN} lists")
    return Results(rows, run, folder)


def _read_sweep(folder: Path) -> SweepResults:
    about = read_json(folder / SWEEP, "sweep record", SWEEP_VERSION, ("file",))
    if "failures" not in about and not (folder / ROWS).exists():
        raise SatCacheError(f"the sweep in {folder} has not finished; run its command again to go on with it")
    with _naming_damage(folder / ROWS):
        rows = _read_rows(folder / ROWS, names=[TASK] if "tasks" in about else [])
        plan = about["file"]
        seeds = list(range(plan["first_seed"], plan["first_seed"] + plan["seeds"]))
        columns = list(rows[0])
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
    run = about | {"scenario": plan["scenario"], "preset": plan["preset"], "seeds": seeds, "axes": axes}
    return SweepResults(rows, run, folder).at()


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, csv.Error) as error:
        raise SatCacheError(f"{path} is damaged or was edited ({error}); restore it") from None


def _read_rows(path: Path, names: Sequence[str] = ()) -> list[dict[str, Any]]:
    """`names` are further columns of text."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *lines = (line for line in csv.reader(file) if any(line))
    after_metrics = list(dropwhile(lambda key: key not in (LEARNS_FROM, "training_seed"), header))

    def value(key: str, cell: str) -> Any:
        if key in (*LABELS, LEARNS_FROM, CHANGES, *names):
            return cell.removeprefix("'")
        if key in after_metrics:
            return plain(cell.removeprefix("'")) if cell else None
        return int(cell) if key in ("seed", "requests") else float(cell or "nan")

    return [{key: value(key, cell) for key, cell in zip(header, line, strict=True)} for line in lines]
