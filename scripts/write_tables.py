"""Fill in the docs' generated tables, which stand between `<!-- table NAME -->` and `<!-- end -->`."""

import re
from pathlib import Path
from typing import Any

import satcache_env
from satcache_agents import LEARNERS
from satcache_env.core.settings import Settings
from satcache_env.demand.formats import FORMATS
from satcache_env.registry import find

DOCS = Path(__file__).parents[1] / "docs"


def shown(value: Any) -> str:
    if isinstance(value, tuple):  # as it is typed after --set
        return (";" if value and isinstance(value[0], tuple) else ",").join(map(shown, value)) or "none"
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


def table(name: str) -> str:
    if name == "trace_format":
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
    rows.insert(1, ["---"] * len(rows[0]))
    return "".join("| " + " | ".join(re.sub(r"([|*<])", r"\\\1", cell) for cell in row) + " |\n" for row in rows)


def filled(text: str) -> str:
    return re.sub(
        r"(?s)(<!-- table (\w+) -->\n).*?(?=<!-- end -->)", lambda found: f"{found[1]}\n{table(found[2])}\n", text
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(filled(page.read_text(encoding="utf-8")), encoding="utf-8")
