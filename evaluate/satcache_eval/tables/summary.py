"""The summary table, as text that the terminal and the report both show."""

import warnings
from collections.abc import Collection, Sequence
from typing import NamedTuple

from satcache_agents.checkpoint import off_training_note
from satcache_agents.resolved import EARLIER_MODEL
from satcache_env import SatCacheWarning
from satcache_env.stored import outdated_notes, renaming_notes
from satcache_eval.reports.templates import render_page
from satcache_eval.results.scores import BOUND, CHANGES, LEARNS_FROM, REPORT, Scores, SweepScores, pairs_text
from satcache_eval.statistics import few_runs_notes
from satcache_eval.tables import task_tables
from satcache_eval.tables.formats import aligned, latex_text, tabular
from satcache_eval.tables.labels import AXIS_LABELS, with_unit

FEW_SEEDS = 8  # below this, a bootstrap interval is too narrow
TRANSFER = "Transfer: learners that were trained on another preset"
COSTS = ("dropped_share", "signalling_gb")  # shown beside the objective, where a scenario measures them
SAME_DEMAND = (
    "Every seed replays the same trace. Seeds change only what the trace leaves open, such as where users are, so the "
    "intervals do not show how results would vary with other demand."
)


class Summary(NamedTuple):
    header: list[str]
    rows: list[list[str]]  # the name, what it knows and learned from, then figures
    notes: list[str]
    transferred: int = 0  # how many of the last rows are of learners that were trained on another preset

    @property
    def labels(self) -> int:
        """How many columns come before the figures."""
        return self.header.index("hit_ratio")

    def parts(self) -> dict[str, list[list[str]]]:
        """The rows under each heading. The first has none."""
        own = len(self.rows) - self.transferred
        return {"": self.rows[:own]} | ({TRANSFER: self.rows[own:]} if self.transferred else {})


def form(metric: str) -> str:
    """How to format a metric, from the unit in its name."""
    if metric in COSTS:
        return ".2%" if metric.endswith("share") else ",.1f"
    if metric.endswith(("ratio", "accuracy", "share")):
        return ".1%"
    return {"ms": ".1f", "mb": ",.0f", "cost": ".4f"}.get(metric.rpartition("_")[2], ".3f")


def title(results: Scores) -> str:
    run = results.run
    seeds = results.run["seeds"]
    changes = f", {pairs_text(run[CHANGES])}" if run[CHANGES] else ""
    which = f"seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"seed {seeds[0]}"
    if seeds != list(range(seeds[0], seeds[0] + len(seeds))):
        which = f"seeds {', '.join(map(str, seeds))}"
    return f"{run['scenario']}, preset {run['preset']}{changes}, {which}"


def summarise(results: Scores) -> Summary:
    objective = results.run["objective"]
    reference = results.run["reference"]
    seeds = len(results.run["seeds"])
    compared = reference in results.policies
    bounded = BOUND in results.policies
    sources = results.learns_from
    header = ["policy", "knows", LEARNS_FROM] if sources else ["policy", "knows"]
    header += ["hit_ratio", objective]
    if compared:
        header.append(f"against {reference}")
    if compared and bounded:
        header.append("gap_closed")
    added = results.run.get("settings", {}).get("metrics", [])
    costs = costs_in(results.metrics)
    header += [*costs, *added]
    transferred = _trained_elsewhere(results)
    rows = []
    for name in sorted(results.ranked(), key=transferred.__contains__):
        row = [name, results.policies[name]]
        if sources:
            row.append(sources[name])
        row.append(results.mean(name, "hit_ratio").text(".1%", interval=False))
        row.append(results.mean(name).text(form(objective)))
        if compared:
            row.append(results.difference(name, reference).text("+" + form(objective), name != reference))
        if compared and bounded:
            row.append(results.gap_closed(name).text(".0%", name not in (reference, BOUND)))
        row += [results.mean(name, key).text(form(key), interval=False) for key in costs]
        rows.append(row + [results.mean(name, key).text(form(key)) for key in added])

    notes = [results.run["bound"] if bounded else "The bound was left out, so there is no gap_closed."]
    if seeds > 1:
        caution = f" With {seeds} seeds they are too narrow: use {FEW_SEEDS} or more." * (seeds < FEW_SEEDS)
        notes.insert(0, f"Brackets are 95% bootstrap intervals over seeds; differences are paired by seed.{caution}")
        notes[1:1] = few_runs_notes(results.training_runs)
        notes[1:1] = [SAME_DEMAND] * ("trace" in results.run.get("inputs", ()))
    if bounded and not compared:
        notes.append(f"Add {reference} to the policies to see gap_closed.")
    notes += renaming_notes(results.run)
    for name, about in results.run["policies"].items():
        if name in transferred:
            notes.append(f"{name} was trained on the preset {transferred[name]}.")
        if "trained_with" in about:
            notes.append(off_training_note(name, about["trained_with"], results.run["settings"]))
        if EARLIER_MODEL in about:
            notes.append(f"{name} was trained or tuned under an earlier model of {results.run['scenario']}.")
        if "tuned_with" in about:
            notes.append(f"{name} was tuned with other settings: {pairs_text(about['tuned_with'])}.")
        if "edited_since_tuning" in about:
            notes.append(f"The file of {name} has changed since it was tuned.")
        if CHANGES in about:
            notes.append(f"{name} ran with its own settings: {pairs_text(about[CHANGES])}.")
    if "unreachable_share" in results.metrics and (lost := max(row["unreachable_share"] for row in results.rows)):
        share = f"Up to {lost:.2%}" if round(lost, 4) else "Under 0.01%"
        notes.append(f"{share} of the requests had no path to the ground, and were charged timeout_ms.")
    return Summary(header, rows, outdated_notes(results.rows, results.run) + notes, len(transferred))


def costs_in(metrics: Collection[str]) -> list[str]:
    return [key for key in COSTS if key in metrics]


def _trained_elsewhere(results: Scores) -> dict[str, str]:
    """The learners that were trained on another preset, each with that preset."""
    policies = results.run["policies"]
    presets = {name: about["checkpoint"]["preset"] for name, about in policies.items() if "checkpoint" in about}
    return {name: preset for name, preset in presets.items() if preset != results.run["preset"]}


def means(results: Scores, metrics: Sequence[str] | None = None) -> tuple[list[list[str]], int]:
    """A header, and a row for each policy at each point of any grid; and how many columns are labels."""
    if isinstance(results, SweepScores) and results.has_tasks:
        objectives = [about["objective"] for about in results.run["tasks"].values()]
    else:
        objectives = [results.run["objective"]]
    metrics = list(metrics or dict.fromkeys(["hit_ratio", *objectives, *costs_in(results.metrics)]))
    axes = []
    parts = [results]
    if isinstance(results, SweepScores):
        axes = results.varied_axes
        parts = [results.at(**point) for point in results.points()]
    lines = [[*map(with_unit, axes), "Policy", *(AXIS_LABELS[key].removesuffix(" (%)") for key in metrics)]]
    for part in parts:
        point = [str(part.rows[0][key]).removesuffix(".0") for key in axes]
        with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # of few runs, as the notes say
            for name in part.ranked():
                lines.append([*point, name, *(part.mean(name, key).text(form(key)) for key in metrics)])
    return lines, len(axes) + 1


def latex(results: Scores, metrics: Sequence[str] | None) -> str:
    if isinstance(results, SweepScores) and results.has_tasks and not metrics:
        parts = [f"% {title}\n{tabular(lines, labels)}\n" for title, lines, labels in task_tables.tables(results)]
        notes = task_tables.notes(results)
    else:
        parts = [tabular(*means(results, metrics))]
        notes = few_runs_notes(results.training_runs) if isinstance(results, SweepScores) else []
    notes = outdated_notes(results.rows, results.run) + notes
    return "\n".join([*parts, *(f"% {latex_text(note)}" for note in notes), ""])


def across_tasks_text(results: SweepScores) -> str:
    parts = [f"{title}\n{aligned(lines, labels)}" for title, lines, labels in task_tables.tables(results)]
    return "\n\n".join([*parts, "\n".join(task_tables.notes(results))])


def html(results: Scores) -> str:
    """For a notebook."""
    if isinstance(results, SweepScores):
        (header, *rows), labels = means(results)
        return render_page("notebook.html", summary=Summary(header, rows, _sweep_notes(results)), labels=labels)
    summary = summarise(results)
    return render_page("notebook.html", summary=summary, labels=summary.labels)


def _sweep_notes(results: Scores) -> list[str]:
    return outdated_notes(results.rows, results.run) + few_runs_notes(results.training_runs)


def print_results(results: Scores) -> None:
    """Print the table, its notes and the report's path. Lines are never wrapped, so that figures stay whole."""
    if isinstance(results, SweepScores) and results.has_tasks:
        return print(across_tasks_text(results), *outdated_notes(results.rows, results.run), sep="\n")
    if isinstance(results, SweepScores):
        return print(aligned(*means(results)), *_sweep_notes(results), sep="\n")
    summary = summarise(results)
    lines = aligned([summary.header, *summary.rows], summary.labels).split("\n")
    if summary.transferred:
        lines.insert(-summary.transferred, f"\n{TRANSFER}")
    print(title(results), "", *lines, sep="\n")
    print("", *summary.notes, sep="\n")
    if results.folder:
        print(f"Report: {results.folder / REPORT}")
