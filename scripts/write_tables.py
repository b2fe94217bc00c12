"""Write the leaderboard, and the tables that stand between `<!-- table NAME -->` and `<!-- end -->` in the manual.

Tables of results come from the runs in results/, and the others from the code.
"""

import csv
import re
import statistics
import warnings
from pathlib import Path
from typing import Any

import pandas
import where_it_pays
from settings_tables import shown

from satcache_agents import LEARNERS
from satcache_env.core.outcomes import Causes
from satcache_env.core.ranges import Interval
from satcache_env.readers.traces.formats import FORMATS
from satcache_env.scenarios.leo_cdn.presets import INSIDE, TEST_WORLDS, VARIED
from satcache_eval import Results, SweepResults, read_results
from satcache_eval.explanation.sentences import form_of
from satcache_eval.papers.reproduce import PAPERS
from satcache_eval.reports import leaderboard
from satcache_eval.results.scores import BOUND
from satcache_eval.statistics import Estimate
from satcache_eval.tables import task_tables
from satcache_eval.tables.formats import markdown
from satcache_train.suites.driver import SUITES, definition

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "results"
HEADLINE = {  # the README's rows of leo_cdn's day
    "lru": "LRU that stores whatever misses",
    "second_hit": "LRU that admits at the second miss",
    "tuned_rule": "A short rule on forecasts of the demand",
    "gossip_lru": "`second_hit`, routed by messages",
    "graph": "Our learner, with forecasts and messages",
    "planner": "An oracle",
    BOUND: "No policy beats it",
}
RELIEF = {  # and of uav_relief
    "busiest_nearby": "Flies to the busiest crowd that it is nearest to",
    "kmeans": "Clusters the crowds, as most papers do",
    "tuned_rule": "A tuned rule on all that a UAV observes",
    "mappo": "MAPPO, after a minute of learning from rewards",
    "planner": "An oracle that tries goals in rollouts",
    BOUND: "No policy beats it",
}
LADDER = {  # each adds this to the one above
    "lru": "",
    "second_hit": "Admission",
    "tuned_rule": "Forecasts",
    "gossip_rule": "Routing by messages",
    "graph": "Learning",
    "controller": "Central control",
    "planner": "The oracle",
}
RIVALS = ("second_hit", "tuned_rule", "fitted_value", "gossip_lru", "gossip_rule", "controller")  # of graph
COSTS = {"dropped_share": "Dropped", "signalling_gb": "Signalling (GB)"}
FIGURES = (
    "Delay (ms)",
    "Hit ratio",
    "Gap closed",
    "Step (ms)",
    *COSTS.values(),
)  # the columns that are set flush right
ABLATIONS = {
    "maddpg": "The full learner",
    "tuned_rule": "`tuned_rule`",
    "discount_0": "Discount 0",
    "own_reward": "Each agent rewarded for its own users only",
    "no_neighbours": "The neighbours' features hidden",
    "no_forecast": "The forecast features hidden",
}
EXPLAINED = {  # the folders of results/why
    "leo_cdn-day": "On `day`, `graph` against `tuned_rule`",
    "relief-kmeans": "On `uav_relief`, `mappo` against `kmeans`",
    "relief-tuned_rule": "And against `tuned_rule`",
}
UNSEEN = ("second_hit", "gossip_lru", "gossip_rule", "graph")


def stored(scenario: str, preset: str = "default") -> Results:
    return read_results(RESULTS / f"{scenario}-{preset}")


def costs_of(results: Results, name: str) -> list[str]:
    if name == BOUND:
        return ["", ""]
    dropped_share, signalling_gb = (results.values(name, key).mean() for key in COSTS)
    return [f"{dropped_share:.2%}", f"{signalling_gb:,.0f}"]


def headline_rows() -> list[list[str]]:
    results = stored("leo_cdn", "day")
    rows = [["Policy", "What it is", "Delay (ms)", *COSTS.values()]]
    for name, meaning in HEADLINE.items():
        rows.append([f"`{name}`", meaning, results.mean(name).text(".1f"), *costs_of(results, name)])
    return rows


def relief_rows() -> list[list[str]]:
    results = stored("uav_relief")
    rows = [["Policy", "What it is", "Delay (ms)", "Dropped"]]
    for name, meaning in RELIEF.items():
        dropped = "" if name == BOUND else f"{results.values(name, 'dropped_share').mean():.1%}"
        rows.append([f"`{name}`", meaning, results.mean(name).text(",.0f"), dropped])
    return rows


def learners_rows(folder: str, task: str, style: str) -> list[list[str]]:
    results = read_results(RESULTS / folder)
    assert isinstance(results, SweepResults)
    results = results.at(task=task)
    rule_ms = results.mean("tuned_rule").mean
    rows = [["Policy", "Delay (ms)", "Against `tuned_rule`", "Its placebo (ms)"]]
    for name in results.ranked():
        if name == BOUND or name.endswith(" placebo"):
            continue
        change = Estimate(*(ms / rule_ms for ms in results.difference(name, "tuned_rule")))
        placebo = results.mean(f"{name} placebo").text(style) if name in LEARNERS else ""
        against = "" if name == "tuned_rule" else change.text("+.1%")
        rows.append([f"`{name}`", format(results.mean(name).mean, style), against, placebo])
    return rows


def core_rows() -> list[list[str]]:
    """Learners fit different tasks, so each stands beside the rule's score on its own."""
    results = leaderboard.stored_suite(RESULTS)
    assert results
    rule = results.task_scores("tuned_rule")
    rows = [["Learner", "Tasks", "Gap closed", "By `tuned_rule` there", "Chance of beating it"]]
    with task_tables.quietly():
        for name in results.run["file"]["learners"]:
            tasks = results.task_scores(name)
            by_rule = statistics.fmean(rule[task].item() for task in tasks)
            chance = results.probability_of_improvement(name, "tuned_rule")
            gap = results.aggregate(name, "mean")
            rows.append([f"`{name}`", str(len(tasks)), gap.text(".0%"), f"{by_rule:.0%}", chance.text(".0%")])
    return rows


def ladder_rows() -> list[list[str]]:
    results = stored("leo_cdn", "day")
    rows = [["It adds", "Policy", "Delay (ms)", "Step (ms)", "Hit ratio", *COSTS.values()]]
    for above, (name, added) in zip([None, *LADDER], LADDER.items(), strict=False):
        step = results.difference(name, above).text("+.1f") if above else ""
        hit_ratio = f"{results.values(name, 'hit_ratio').mean():.1%}"
        rows.append([added, f"`{name}`", results.mean(name).text(".1f"), step, hit_ratio, *costs_of(results, name)])
    return rows


def finer_rows() -> list[list[str]]:
    """There are too few seeds for an interval, so this gives each seed's figure."""
    usual = stored("leo_cdn", "day")
    finer = read_results(RESULTS / "finer")
    seeds = finer.run["seeds"]
    rows = [["Policy", "Items of 2.5 GB (ms)", "Items of 0.25 GB (ms)"]]
    for name in finer.policies:
        delays_ms = usual.values(name)[seeds], finer.values(name)
        rows.append([f"`{name}`", *(", ".join(f"{ms:.1f}" for ms in by_seed) for by_seed in delays_ms)])
    return rows


def rivals_rows() -> list[list[str]]:
    benchmarks = {preset: stored("leo_cdn", preset) for preset in ("default", "day")}
    rows = [["`graph` against", "Which knows", *(f"`{preset}`" for preset in benchmarks)]]
    for rival in RIVALS:
        row = [f"`{rival}`", benchmarks["default"].run["policies"][rival]["knows"]]
        rows.append(row + [graph_against(results, rival) for results in benchmarks.values()])
    return rows


def why_rows() -> list[list[str]]:
    columns = [["Cause", *(cause.capitalize() for cause in Causes._fields), "All"]]
    for folder, title in EXPLAINED.items():
        results = read_results(RESULTS / "why" / folder)
        first, second = results.run["explanation"]["policies"]
        causes = pandas.read_csv(RESULTS / "why" / folder / "explain.csv").query("by == 'cause'")
        parts = [Estimate(*row) for row in causes[["difference_ms", "low", "high"]].to_numpy().round(9)]
        form = "+" + form_of(results.mean(first).mean)
        figures = [one.text(form) if any(one) else "" for one in (*parts, results.difference(second, first))]
        columns.append([f"{title} (ms)", *figures])
    return [list(row) for row in zip(*columns, strict=True)]


def gap_closed_rows() -> list[list[str]]:
    rows = [["Scenario", "Reference", "Rule", "Gap closed", "Best shipped learner", "Learns from", "Gap closed"]]
    for scenario in PAPERS:
        results = stored(scenario)
        rule = "tuned_rule"
        learner = [name for name in results.ranked() if name in LEARNERS][-1]
        row = [f"`{scenario}`", f"`{results.run['reference']}`"]
        row += [f"`{rule}`", f"{results.gap_closed(rule).mean:.0%}"]
        row += [f"`{learner}`", results.learns_from[learner], f"{results.gap_closed(learner).mean:.0%}"]
        rows.append(row)
    return rows


def suites_rows() -> list[list[str]]:
    rows = [["Suite", "Its tasks, with the steps of a run", "Tasks that only test"]]
    for suite in SUITES:
        file = definition(suite)
        title = f"`{suite}`, version {file['version']}"
        budgets = [f"`{name}` {task['steps']:,}" for name, task in file["tasks"].items() if "steps" in task]
        tested = [f"`{name}`" for name, task in file["tasks"].items() if "steps" not in task]
        rows.append([title, ", ".join(budgets), ", ".join(tested)])
    return rows


def ranges_rows() -> list[list[str]]:
    rows = [["Setting", "Drawn from"]]
    for key, spec in VARIED.items():
        rows.append([f"`{key}`", range_in_words(spec)])
    return rows


def range_in_words(spec: str | list[Any]) -> str:
    if isinstance(spec, list):
        return " or ".join(map(shown, spec))
    interval = Interval.read(spec)
    ends = f"{interval.low:g} to {interval.high:g}"
    return f"{ends}, by its logarithm" if interval.logarithmic else ends


def test_worlds_rows() -> list[list[str]]:
    rows = [["Preset", "What differs"]]
    for name, settings in TEST_WORLDS.items():
        differing = (f"`{key}` {shown(value)}" for key, value in settings.items() if value != INSIDE.get(key))
        rows.append([f"`{name}`", ", ".join(differing)])
    return rows


def unseen_rows() -> list[list[str]]:
    """The test worlds have too few seeds for an interval, so this gives the range over the seeds."""
    rivals = ("gossip_lru", "gossip_rule")
    rows = [["Preset", "Seeds", *(f"`{name}`" for name in UNSEEN), *(f"`graph` against `{one}`" for one in rivals)]]
    for preset in ("varied", *TEST_WORLDS):
        results = read_results(RESULTS / "unseen" / preset)
        row = [f"`{preset}`", str(len(results.run["seeds"]))]
        row += [f"{results.values(name).mean():.1f}" for name in UNSEEN]
        for rival in rivals:
            shares = results.values("graph") / results.values(rival) - 1
            row.append(f"{shares.mean():+.1%} ({shares.min():+.1%} to {shares.max():+.1%})")
        rows.append(row)
    return rows


def graph_against(results: Results, rival: str) -> str:
    change = results.difference("graph", rival)
    share = change.mean / results.values(rival).mean()
    return f"{change.mean:+.1f} [{change.low:+.1f}, {change.high:+.1f}], {share:+.1%}"


def trace_format_rows() -> list[list[str]]:
    return [["`trace_format`", "Layout"], *([f"`{key}`", layout.summary] for key, layout in FORMATS.items())]


def ablation_rows() -> list[list[str]]:
    results = read_results(RESULTS / "ablation")
    rows = [["On `soc_video`", "Delay (ms)", "Against the full learner (ms)", "Hit ratio"]]
    for name, meaning in ABLATIONS.items():
        change = results.difference(name, "maddpg").text("+.1f") if name != "maddpg" else ""
        hit_ratio = results.values(name, "hit_ratio").mean()
        rows.append([meaning, f"{results.values(name).mean():.1f}", change, f"{hit_ratio:.1%}"])
    return rows


def movies_rows() -> list[list[str]]:
    results = read_results(RESULTS / "movies")
    rows = [["Policy", "Hit ratio", "Delay (ms)"]]
    for name in results.ranked():
        hit_ratio = results.mean(name, "hit_ratio").text(".1%", interval=False)
        rows.append([f"`{name}`", hit_ratio, results.mean(name).text(".1f")])
    return rows


def claims_rows(scenario: str) -> list[list[str]]:
    with (RESULTS / "papers" / "claims.csv").open(encoding="utf-8", newline="") as file:
        claims = [claim for claim in csv.DictReader(file) if claim["scenario"] == scenario]
    rows = [["Claim", "Published", "Measured", "Verdict"]]
    for claim in claims:
        measured = Estimate(*(float(claim[key] or "nan") for key in ("measured", "low", "high")))
        form = _form_of(claim["claim"], measured.mean)
        is_a_direction = claim["holds_if"].endswith("above 0")
        published = "above 0" if is_a_direction else f"{float(claim['published']):{form}}"
        rows.append(
            [claim["claim"], published, measured.text(form), f"{claim['verdict'].capitalize()}. {claim['reason']}"]
        )
    return rows


def _form_of(claim: str, value: float) -> str:
    """A claim that names no unit is of a share."""
    if claim.endswith(", GB"):
        return ".2f"
    if claim.endswith(", ms") or claim.startswith("rounds"):
        return ",.0f" if abs(value) > 200 or claim.startswith("rounds") else ".1f"
    return ".2%" if 0 < abs(value) < 0.01 else ".1%"


TABLES = {
    "trace_format": trace_format_rows,
    "ablation": ablation_rows,
    "movies": movies_rows,
    "pays": lambda: where_it_pays.policy_rows(RESULTS / "pays"),
    "pays_by_country": lambda: where_it_pays.country_rows(RESULTS / "pays"),
    "pays_assumptions": lambda: where_it_pays.assumption_rows(RESULTS / "pays"),
    "headline": headline_rows,
    "relief": relief_rows,
    "relief_learners": lambda: learners_rows("relief", "uav_relief", ",.0f"),
    "orbit_learners": lambda: learners_rows("orbit", "leo_cdn", ".1f"),
    "core": core_rows,
    "ladder": ladder_rows,
    "finer": finer_rows,
    "rivals": rivals_rows,
    "why": why_rows,
    "gap_closed": gap_closed_rows,
    "suites": suites_rows,
    "ranges": ranges_rows,
    "test_worlds": test_worlds_rows,
    "unseen": unseen_rows,
}


def table(name: str) -> str:
    rows = claims_rows(name) if name in PAPERS else TABLES[name]()
    figures = (column for column, title in enumerate(rows[0]) if title in FIGURES or title.endswith("(ms)"))
    return markdown(rows, len(rows[0]) if name in PAPERS else next(figures, len(rows[0])))


def filled(text: str) -> str:
    return re.sub(
        r"(?s)(<!-- table (\w+) -->\n).*?(?=<!-- end -->)", lambda found: f"{found[1]}\n{table(found[2])}\n", text
    )


def pages() -> dict[Path, str]:
    """Every page of the manual, as it should be."""
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    texts = {path: filled(path.read_text(encoding="utf-8")) for path in paths}
    benchmarks = [stored(*task) for task in leaderboard.tasks()]
    texts[ROOT / "docs" / leaderboard.PAGE] = leaderboard.page(benchmarks, leaderboard.stored_suite(RESULTS))
    return texts


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The intervals of")  # which the pages say
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
