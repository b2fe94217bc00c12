"""The files in which a sweep over several tasks gives its aggregate scores."""

import base64
from collections.abc import Mapping

import numpy as np

from satcache_env import SatCacheError
from satcache_eval.figures import for_papers
from satcache_eval.reports.templates import render_page
from satcache_eval.results.files import AGGREGATE_FILES, SweepResults, csv_text
from satcache_eval.results.scores import REPORT
from satcache_eval.statistics import Estimate
from satcache_eval.tables import task_tables

LOWEST_THRESHOLD = -1.0  # of a profile, so that one very bad run does not squeeze the rest
THRESHOLDS = 201


def draw(results: Mapping[str, SweepResults], kind: str, width_in: float, suffix: str) -> bytes:
    """A "profile", "aggregate" or "improvement". Each sweep's policies get its key before their names."""
    named = {prefix + name: (one, name) for prefix, one in results.items() for name in task_tables.compared(one)}
    if not named:
        raise SatCacheError("no policy here has a gap_closed; a sweep needs the bound and the reference policy for it")
    if kind == "improvement":
        chances: dict[str, Estimate] = {}
        for prefix, one in results.items():
            pairs = task_tables.improvements(one).items()
            chances |= {f"{prefix}{first} over {second}": chance for (first, second), chance in pairs}
        if not chances:
            raise SatCacheError("a probability of improvement needs two policies that share a task")
        return for_papers.intervals({"Probability of improvement (%)": chances}, width_in, suffix, mark=50)
    with task_tables.quietly():
        if kind == "aggregate":
            panels = {
                f"{title} (%)": {label: one.aggregate(name, key) for label, (one, name) in named.items()}
                for key, title in task_tables.TITLES.items()
                if key == "iqm" or width_in > 5
            }
            return for_papers.intervals(panels, width_in, suffix)
        scores = np.concatenate([runs for one, name in named.values() for runs in one.task_scores(name).values()])
        lowest = max(min(scores.min() - 0.05, 0), LOWEST_THRESHOLD)
        thresholds = np.linspace(lowest, 1, THRESHOLDS).tolist()
        lines = {
            label: {100 * threshold: share for threshold, share in one.profile(name, thresholds).items()}
            for label, (one, name) in named.items()
        }
    return for_papers.curves(lines, "Gap closed τ (%)", "Runs above τ (%)", width_in, suffix, "cdf")


def files(results: SweepResults, details: list[list[str]], curves: bytes | None) -> dict[str, str | bytes]:
    """By name. `details` is a table of every task's objective, under its header, and `curves` a PNG of the learning."""
    tables = task_tables.tables(results)
    found: dict[str, str | bytes] = {}
    pictures = {}
    if tables:
        rows, latex, *_ = AGGREGATE_FILES
        found = {rows: csv_text(task_tables.aggregate_rows(results)), latex: results.to_latex()}
        widths_in = {"aggregate": 7.0, "profile": 3.5} | ({"improvement": 3.5} if len(tables) > 2 else {})
        for kind, width_in in widths_in.items():
            found[f"{kind}.pdf"] = draw({"": results}, kind, width_in, ".pdf")
            pictures[kind] = width_in, _inline(draw({"": results}, kind, width_in, ".png"))
    if curves:
        pictures["learning"] = 7.0 if results.has_tasks else 3.5, _inline(curves)
    notes = task_tables.notes(results)
    page = render_page("tasks.html", run=results.run, tables=tables, notes=notes, pictures=pictures, details=details)
    return found | {REPORT: page}


def _inline(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
