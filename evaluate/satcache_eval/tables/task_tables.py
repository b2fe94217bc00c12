"""The tables of a sweep over several tasks, as text that the terminal, the report and LaTeX all show."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import combinations
from typing import Any, NamedTuple

from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval.results.across_tasks import STATISTICS
from satcache_eval.results.scores import BOUND, LEARNS_FROM, SweepScores
from satcache_eval.statistics import Estimate, few_runs_notes

TITLES = {"iqm": "IQM", "median": "Median", "mean": "Mean", "optimality_gap": "Optimality gap"}
METHOD = (
    "A score is the share of the way from a task's reference policy to its bound that one run closes, and IQM is the "
    "interquartile mean over tasks and runs. Across the tasks, brackets are 95% stratified bootstrap intervals, over "
    "a learner's training runs with the seeds held fixed, and over the seeds for any other policy. On one task they "
    "cover both the seeds and the training runs."
)


class TitledTable(NamedTuple):
    title: str
    lines: list[list[str]]  # the header first
    labels: int  # how many columns come before the figures


@contextmanager
def quietly() -> Iterator[None]:
    """`notes` says what the statistics would warn of."""
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):
        yield


def compared(results: SweepScores) -> list[str]:
    """The policies that the user listed, and that have a score on some task."""
    listed = [name for name in results.run.get("compared", results.policies) if name != BOUND]
    return [name for name in listed if name in results.policies and results.task_figures(name)]


def placebos(results: SweepScores) -> dict[str, str]:
    """By the label of each placebo, that of its learner."""
    variants = results.run.get("file", {}).get("variants", {})
    return {
        label: one.get("learner", label) for label, one in variants.items() if (one.get("agent") or {}).get("placebo")
    }


def placebo_notes(results: SweepScores) -> list[str]:
    """A learner beats its placebo where the interval of their difference lies below 0."""
    found = []
    with quietly():
        for placebo, learner in placebos(results).items():
            parts = {task: part for task, part in results.parts().items() if {learner, placebo} <= part.policies.keys()}
            doubtful = [task for task, part in parts.items() if not part.difference(learner, placebo).high < 0]
            if doubtful and learner != placebo:
                found.append(f"{learner} does not beat its placebo on {'; '.join(doubtful)}.")
    return found


def aggregate_rows(results: SweepScores) -> list[dict[str, Any]]:
    """The rows of aggregate.csv."""
    rows = []
    with quietly():
        for name in compared(results):
            figures = results.task_figures(name)
            row: dict[str, Any] = {"policy": name, "knows": results.policies[name], "tasks": len(figures)}
            row["runs"] = min(len(task.policy) for task in figures.values())
            for key in STATISTICS:
                row |= zip((key, f"{key}_low", f"{key}_high"), results.aggregate(name, key), strict=True)
            sources = {one.get(LEARNS_FROM, "") for one in results.rows if one["policy"] == name}
            rows.append(row | {LEARNS_FROM: ", ".join(sorted(sources - {""}))})
    return rows


def improvements(results: SweepScores) -> dict[tuple[str, str], Estimate]:
    """For each pair that shares a task, with the likelier winner first."""
    found = {}
    with quietly():
        for first, second in combinations([name for name in compared(results) if name not in placebos(results)], 2):
            with suppress(SatCacheError):
                chance = results.probability_of_improvement(first, second)
                if chance.mean >= 0.5:
                    found[first, second] = chance
                else:
                    found[second, first] = results.probability_of_improvement(second, first)
    return found


def tables(results: SweepScores) -> list[TitledTable]:
    """They are empty if no policy has a score."""
    rows = aggregate_rows(results)
    if not rows:
        return []
    labels = ["policy", "knows", LEARNS_FROM]
    lines = [[*labels, "tasks", "runs", *TITLES.values()]]
    for row in rows:
        estimates = (Estimate(row[key], row[f"{key}_low"], row[f"{key}_high"]) for key in TITLES)
        lines.append([*(str(row[key]) for key in (*labels, "tasks", "runs")), *(one.text(".0%") for one in estimates)])
    found = [TitledTable("Gap closed across the tasks", lines, len(labels))]
    if pairs := [[*pair, chance.text(".0%")] for pair, chance in improvements(results).items()]:
        found.append(TitledTable("Probability of improvement", [["policy", "over", "probability"], *pairs], 2))
    return [*found, _by_task(results, [row["policy"] for row in rows])]


def _by_task(results: SweepScores, names: list[str]) -> TitledTable:
    lines = [["task", "steps", "reference", *names]]
    with quietly():
        for label, part in results.parts().items():
            about = results.run.get("tasks", {}).get(str(part.rows[0].get("task")), {})
            steps = f"{about['steps']:,}" if about.get("steps") else ""
            if about.get("trained_on"):
                steps = f"on {about['trained_on']}"
            gaps = [part.gap_closed(name).text(".0%") if name in part.policies else "–" for name in names]
            lines.append([label, steps, part.run["reference"], *gaps])
    return TitledTable("Mean gap closed on each task", lines, 3)


def notes(results: SweepScores) -> list[str]:
    """What a reader must know before quoting the tables."""
    names = compared(results)
    runs = {name: count for name, count in results.training_runs.items() if name in names}
    gaps = [note for name in names if (note := results.gaps_note(name))]
    found = [METHOD, *results.run.get("suite", {}).get("departures", ()), *gaps, *few_runs_notes(runs)]
    found += placebo_notes(results)
    passed = [task for name in names for task, scores in results.task_scores(name).items() if scores.max() > 1]
    if passed:
        found.append(f"On {'; '.join(dict.fromkeys(passed))}, a run scores over 100%, so that bound is no ceiling.")
    return found
