"""Write the leaderboard, and the tables that stand between `<!-- table NAME -->` and `<!-- end -->` in the manual.

Tables of settings come from the code, and tables of results from the benchmarks in results/.
"""

import re
from pathlib import Path
from typing import Any

import satcache_env
from satcache_agents import LEARNERS
from satcache_env.core.ranges import Interval
from satcache_env.core.settings import Settings
from satcache_env.readers.traces.formats import FORMATS
from satcache_env.registry import find
from satcache_env.scenarios.leo_cdn.presets import INSIDE, TEST_WORLDS, VARIED
from satcache_eval import Results, read_results
from satcache_eval.papers.reproduce import PAPERS
from satcache_eval.reports import leaderboard
from satcache_eval.results.scores import BOUND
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
LONGEST_WORD = 60
UNSEEN = ("second_hit", "gossip_lru", "gossip_rule", "graph")


def shown(value: Any) -> str:
    if isinstance(value, tuple):  # as it is typed after --set
        return (";" if value and isinstance(value[0], tuple) else ",").join(map(shown, value)) or "none"
    if isinstance(value, dict):
        return ", ".join(value) or "none"
    if isinstance(value, str) and len(value) > LONGEST_WORD:  # so that a table can wrap it
        return value.replace(",", ", ")
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def settings_rows(usual: Settings, others: dict[str, Settings], heading: str) -> list[list[str]]:
    rows = [["Setting", "Default", heading, "Meaning"]]
    for key, field in type(usual).model_fields.items():
        values = {name: getattr(one, key) for name, one in others.items()}
        differing = "; ".join(
            f"{name}: {shown(value)}" for name, value in values.items() if value != getattr(usual, key)
        )
        rows.append([f"`{key}`", shown(getattr(usual, key)), differing, field.description or ""])
    return rows if others else [[*row[:2], row[3]] for row in rows]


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
    rows = [["Suite", "Task", "Scenario", "Preset", "Steps of a run", "Validation"]]
    for suite in SUITES:
        file = definition(suite)
        title = f"`{suite}`, version {file['version']}"
        for name, task in file["tasks"].items():
            agent = file["agent"] | task.get("agent", {})
            budget = [f"Trained on `{task.get('trained_on')}`", ""]
            if "steps" in task:
                budget = [
                    f"{task['steps']:,}",
                    f"{agent['eval_episodes']} episodes every {agent['eval_every']:,} steps",
                ]
            rows.append([title, f"`{name}`", f"`{task['scenario']}`", f"`{task.get('preset', 'default')}`", *budget])
            title = ""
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


OWN_ROWS = {
    "headline": headline_rows,
    "ladder": ladder_rows,
    "finer": finer_rows,
    "rivals": rivals_rows,
    "gap_closed": gap_closed_rows,
    "suites": suites_rows,
    "ranges": ranges_rows,
    "test_worlds": test_worlds_rows,
    "unseen": unseen_rows,
}


def table(name: str) -> str:
    if name in OWN_ROWS:
        rows = OWN_ROWS[name]()
    elif name == "trace_format":
        rows = [["`trace_format`", "Layout"], *([f"`{key}`", layout.summary] for key, layout in FORMATS.items())]
    elif name in LEARNERS:
        kind = LEARNERS[name].load()
        others = {
            scenario: kind.Config(**changes)
            for scenario, changes in kind.by_scenario.items()
            if scenario in LEARNERS[name].scenarios
        }
        if kind.when_varied:
            others["with vary"] = kind.Config(**kind.when_varied)
        rows = settings_rows(kind.Config(), others, "In other scenarios")
    else:
        presets = {preset: satcache_env.task(name, preset).settings for preset in find(name).presets}
        presets = {preset: settings for preset, settings in presets.items() if preset not in TEST_WORLDS}
        rows = settings_rows(presets.pop("default"), presets, "In other presets")
    return markdown(rows, next((column for column, title in enumerate(rows[0]) if title in FIGURES), len(rows[0])))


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
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
