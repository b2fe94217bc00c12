"""Write the leaderboard, and the tables that stand between `<!-- table NAME -->` and `<!-- end -->` in the manual.

Tables of settings come from the code, and tables of results from the benchmarks in results/.
"""

import re
from pathlib import Path
from typing import Any

import satcache_env
from satcache_agents import LEARNERS
from satcache_env.core.settings import Settings
from satcache_env.demand.formats import FORMATS
from satcache_env.registry import find
from satcache_eval import Results, leaderboard, read_results
from satcache_eval.papers.reproduce import PAPERS
from satcache_eval.results import BOUND

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "results"
HEADLINE = {  # the README's rows of leo_cdn's day, from no cache in space up to the oracle
    "no_cache": "The terrestrial CDN alone",
    "lru": "LRU, with a perfect two-hop directory",
    "tinylfu": "The same, with a filter on admission",
    "starcdn": "Consistent hashing over tiles of satellites",
    "tuned_rule": "A short rule on forecasts of the demand",
    "gossip_rule": "The same, and it routes by its neighbours' plans",
    "maddpg_joint": "MADDPG",
    "mappo": "MAPPO",
    "dqn": "Independent DQN",
    "fitted_value": "Our learner without messages",
    "graph": "Our learner with four rounds of messages",
    "controller": "Central plans for caches and routes",
    "planner": "An oracle",
    BOUND: "The bound",
}
RIVALS = ("tuned_rule", "fitted_value", "gossip_rule", "controller", "planner")  # of graph
FIGURES = ("Delay (ms)", "Hit ratio", "Gap closed")  # the columns that are set flush right
LONGEST_WORD = 60
BEST_RULES = {"leo_routing": "ocr"}  # where there is no tuned_rule


def shown(value: Any) -> str:
    if isinstance(value, tuple):  # as it is typed after --set
        return (";" if value and isinstance(value[0], tuple) else ",").join(map(shown, value)) or "none"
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


def headline_rows() -> list[list[str]]:
    results = stored("leo_cdn", "day")
    rows = [["Policy", "What it is", "Knows", "Learns from", "Delay (ms)", "Hit ratio"]]
    for name, meaning in HEADLINE.items():
        delay = f"{results.values(name).mean():.1f}"
        hit_ratio = "" if name == BOUND else f"{results.values(name, 'hit_ratio').mean():.1%}"
        knows = "" if name == BOUND else results.run["policies"][name]["knows"]
        rows.append([f"`{name}`", meaning, knows, results.learns_from[name], delay, hit_ratio])
    return rows


def rivals_rows() -> list[list[str]]:
    benchmarks = {preset: stored("leo_cdn", preset) for preset in ("default", "stress", "day")}
    rows = [["`graph` against", "Which knows", *(f"`{preset}`" for preset in benchmarks)]]
    for rival in RIVALS:
        row = [f"`{rival}`", benchmarks["default"].run["policies"][rival]["knows"]]
        for results in benchmarks.values():
            change = results.difference("graph", rival)
            share = change.mean / results.values(rival).mean()
            row.append(f"{change.mean:+.1f} [{change.low:+.1f}, {change.high:+.1f}], {share:+.1%}")
        rows.append(row)
    return rows


def gap_closed_rows() -> list[list[str]]:
    rows = [["Scenario", "Reference", "Best rule", "Gap closed", "Best shipped learner", "Learns from", "Gap closed"]]
    for scenario in PAPERS:
        results = stored(scenario)
        rule = BEST_RULES.get(scenario, "tuned_rule")
        learner = [name for name in results.ranked() if name in LEARNERS][-1]
        row = [f"`{scenario}`", f"`{results.run['reference']}`"]
        row += [f"`{rule}`", f"{results.gap_closed(rule).mean:.0%}"]
        row += [f"`{learner}`", results.learns_from[learner], f"{results.gap_closed(learner).mean:.0%}"]
        rows.append(row)
    return rows


def table(name: str) -> str:
    if name == "headline":
        rows = headline_rows()
    elif name == "rivals":
        rows = rivals_rows()
    elif name == "gap_closed":
        rows = gap_closed_rows()
    elif name == "trace_format":
        rows = [["`trace_format`", "Layout"], *([f"`{key}`", layout.summary] for key, layout in FORMATS.items())]
    elif name in LEARNERS:
        kind = LEARNERS[name].load()
        others = {
            scenario: kind.Config(**changes)
            for scenario, changes in kind.by_scenario.items()
            if scenario in LEARNERS[name].scenarios
        }
        rows = settings_rows(kind.Config(), others, "In other scenarios")
    else:
        presets = {preset: satcache_env.task(name, preset).settings for preset in find(name).presets}
        rows = settings_rows(presets.pop("default"), presets, "In other presets")
    rows.insert(1, ["---:" if title in FIGURES else "---" for title in rows[0]])
    return "".join("| " + " | ".join(re.sub(r"([|*<])", r"\\\1", cell) for cell in row) + " |\n" for row in rows)


def filled(text: str) -> str:
    return re.sub(
        r"(?s)(<!-- table (\w+) -->\n).*?(?=<!-- end -->)", lambda found: f"{found[1]}\n{table(found[2])}\n", text
    )


def pages() -> dict[Path, str]:
    """Every page of the manual, as it should be."""
    paths = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    texts = {path: filled(path.read_text(encoding="utf-8")) for path in paths}
    texts[ROOT / "docs" / leaderboard.PAGE] = leaderboard.page([stored(*task) for task in leaderboard.tasks()])
    return texts


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
