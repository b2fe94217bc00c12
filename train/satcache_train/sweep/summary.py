"""A sweep's finished cells as a tidy table, a summary and a page."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from satcache_eval.figures.for_reports import AXIS_LABELS, Chart, line_chart
from satcache_eval.reports.page import as_png
from satcache_eval.reports.templates import render_page
from satcache_eval.results.scores import BOUND, CHANGES, FIRST_COLUMNS, LEARNED, LEARNS_FROM, as_columns, pairs_text
from satcache_eval.statistics import Estimate, few_runs_notes, over_runs
from satcache_eval.tables.summary import FEW_SEEDS, SAME_DEMAND, costs_in, form
from satcache_train.sweep.file import SweepFile
from satcache_train.sweep.finished import Done, point_of, scores_of
from satcache_train.sweep.grid import Cell

OWN_COLUMNS = (  # of results.csv and summary.csv, beside the metrics
    *("scenario", "policy", "knows", "seed", "requests", LEARNS_FROM, "training_seed", CHANGES, "cell"),
    *("metric", "statistic", "over", "count", "value", "low", "high", "gap_closed"),
)


def _taken_names(done: Done) -> set[str]:
    """Those that an axis cannot have as its column."""
    metrics = {"hit_ratio", "delay_ms", *(key for _, record in done for key in record["metrics"][0])}
    return {*OWN_COLUMNS, *(key + end for key in metrics for end in ("", "_low", "_high"))}


def tidy(done: Done) -> list[dict[str, Any]]:
    """A row for each cell and seed: a benchmark's columns, then the training seed, the point and the cell's folder."""
    metrics = dict.fromkeys([*FIRST_COLUMNS, *(key for _, record in done for key in record["metrics"][0])], math.nan)
    taken = _taken_names(done)
    with_axes = taken | {key for cell, _ in done for key in cell.point}
    drawn_columns = dict.fromkeys(key for cell, _ in done for key in as_columns(cell.task.draw(0), with_axes))
    rows = []
    for cell, record in done:
        labels = {
            "scenario": cell.task.scenario.name,
            "preset": cell.task.preset,
            "policy": cell.name,
            "knows": record["knows"],
        }
        extra = (
            {"training_seed": cell.training_seed}
            | as_columns(point_of(cell), taken)
            | {CHANGES: record["changes"], "cell": f"cells/{cell.key}"}
        )
        for seed, measured in zip(cell.seeds, record["metrics"], strict=True):
            row = metrics | labels | {"seed": seed} | measured | {LEARNS_FROM: cell.learns_from}
            rows.append(row | drawn_columns | as_columns(cell.task.draw(seed), with_axes) | extra)
    return rows


def reference_of(cells: Sequence[Cell]) -> str:
    """The name of the row that runs the scenario's reference policy."""
    reference = cells[0].task.scenario.reference
    return next((cell.name for cell in cells if cell.is_reference), f"the built-in {reference}")


def summarise(done: Done) -> list[dict[str, Any]]:
    """A row for each point and policy: the objective as `value`, and then every metric under its own name.

    A learner's runs are each averaged over the benchmark's seeds, and its figure is their interquartile mean. For a
    policy that does not train it is the mean over the seeds.
    """
    summary = []
    taken = _taken_names(done)
    metrics = dict.fromkeys(key for _, record in done for key in record["metrics"][0] if key != "requests")
    for _, grouped in groupby(done, lambda pair: pair[0].point):
        by_name = {name: list(runs) for name, runs in groupby(grouped, lambda pair: pair[0].name)}
        reference = reference_of([runs[0][0] for runs in by_name.values()])
        scores = {name: np.array([scores_of(*pair) for pair in runs]) for name, runs in by_name.items()}
        for name, ((cell, record), *_) in by_name.items():
            trained = cell.training_seed is not None
            value = over_runs(scores[name], trained)
            others = dict[str, float]()
            for key in metrics:
                values = [[row.get(key, math.nan) for row in one["metrics"]] for _, one in by_name[name]]
                others |= zip(
                    (key, f"{key}_low", f"{key}_high"), over_runs(np.array(values, float), trained), strict=True
                )
            top, bottom = (scores[key].mean() if key in scores else math.nan for key in (reference, BOUND))
            summary.append(
                as_columns(point_of(cell), taken)
                | {"policy": name, "knows": record["knows"], "metric": cell.task.scenario.objective}
                | {"statistic": "iqm" if trained else "mean", "over": "training seeds" if trained else "seeds"}
                | {"count": scores[name].shape[not trained], "value": value.mean, "low": value.low, "high": value.high}
                | {"gap_closed": float((top - value.mean) / (top - bottom)) if top > bottom else math.nan}
                | others
                | {LEARNS_FROM: cell.learns_from}
            )
    return summary


def _axes(row: Mapping[str, Any]) -> list[str]:
    return list(row)[: list(row).index("policy")]


def _estimate(row: Mapping[str, Any]) -> Estimate:
    return Estimate(row["value"], row["low"], row["high"])


def shown(summary: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The summary as text, under its header."""
    axes = _axes(summary[0])
    metric = " or ".join(dict.fromkeys(row["metric"] for row in summary))
    costs = costs_in(summary[0])
    return [[*axes, "policy", "knows", LEARNS_FROM, "statistic", metric, "gap_closed", *costs]] + [
        [
            *(str(row[key]) for key in (*axes, "policy", "knows", LEARNS_FROM)),
            f"{row['statistic']} of {row['count']} {row['over']}",
            _estimate(row).text(form(row["metric"])),
            Estimate(row["gap_closed"]).text(".0%"),
            *(Estimate(row[key]).text(form(key)) for key in costs),
        ]
        for row in summary
    ]


def cautions(done: Done, summary: Sequence[Mapping[str, Any]]) -> list[str]:
    """What a reader must know about the intervals."""
    few = [f"An interval over fewer than {FEW_SEEDS} seeds is too narrow."] * any(
        row["count"] < FEW_SEEDS for row in summary
    )
    runs: dict[str, int] = {}
    for row in summary:
        if row["statistic"] == "iqm" or row[LEARNS_FROM] in LEARNED:
            count = row["count"] if row["statistic"] == "iqm" else 1
            runs[row["policy"]] = min(count, runs.get(row["policy"], count))
    return (
        few
        + few_runs_notes(runs)
        + [SAME_DEMAND] * any("trace" in cell.task.settings.input_files() for cell, _ in done)
    )


def page(
    plan: SweepFile, done: Done, summary: Sequence[Mapping[str, Any]], failures: Mapping[str, str], notes: Sequence[str]
) -> str:
    figures = []
    if summary and (axes := _axes(summary[0])):  # along the first axis, for each value of the others
        for others in dict.fromkeys(pairs_text({key: row[key] for key in axes[1:]}) for row in summary):
            rows = [row for row in summary if pairs_text({key: row[key] for key in axes[1:]}) == others]
            lines = {
                name: {row[axes[0]]: _estimate(row) for row in rows if row["policy"] == name}
                for name in dict.fromkeys(row["policy"] for row in rows)
            }
            figures.append(as_png(line_chart(others, axes[0], [Chart(AXIS_LABELS[rows[0]["metric"]], lines)])))
    remarks = list(
        dict.fromkeys(
            f"{cell.name} ran with its own settings: {record['changes']}." for cell, record in done if record["changes"]
        )
    )
    remarks += cautions(done, summary)
    table = shown(summary) if summary else []
    return render_page(
        "sweep.html", plan=plan, table=table, figures=figures[:24], failures=failures, warnings=notes, notes=remarks
    )
