"""The tables of settings, which the site gets from the code as it is built."""

from typing import Any

import satcache_env
from satcache_agents import LEARNERS
from satcache_env.core.settings import Settings
from satcache_env.registry import find
from satcache_eval.tables.formats import markdown

LONGEST_WORD = 60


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


def settings_table(name: str) -> str:
    """Of a scenario, or for "learners" of every learner."""
    if name == "learners":
        return "\n".join(f"### {learner}\n\n{markdown(_learner_rows(learner))}" for learner in LEARNERS)
    scenario = find(name)
    listed = [preset for preset in scenario.presets if not preset.startswith("test_")]
    presets = {preset: satcache_env.task(name, preset).settings for preset in listed}
    return markdown(settings_rows(presets.pop("default"), presets, "In other presets"))


def _learner_rows(name: str) -> list[list[str]]:
    kind = LEARNERS[name].load()
    others = {
        scenario: kind.Config(**changes)
        for scenario, changes in kind.by_scenario.items()
        if scenario in LEARNERS[name].scenarios
    }
    if kind.when_varied:
        others["with vary"] = kind.Config(**kind.when_varied)
    return settings_rows(kind.Config(), others, "In other scenarios")
