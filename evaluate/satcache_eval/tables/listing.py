"""The text of `satcache list`."""

from textwrap import indent

import satcache_env
from satcache_agents.registry import BASELINES, LEARNERS, evictions_for, names_for
from satcache_env.core.ranges import VARY, ranges_of
from satcache_env.core.settings import Settings, allowed_range
from satcache_env.errors import unknown
from satcache_env.plugins import load_installed
from satcache_env.registry import SCENARIOS, find
from satcache_eval.results.scores import pairs_text
from satcache_eval.tables.formats import aligned


def listing(name: str | None = None, preset: str = "default") -> str:
    """All scenarios with their presets and policies; or, given a name, a scenario's or a learner's settings."""
    load_installed()
    if name is None:
        return "\n\n".join(
            [*map(_scenario, SCENARIOS), "`satcache list NAME` shows a scenario's or learner's settings."]
        )
    if name in LEARNERS:
        kind = LEARNERS[name].load()
        others = [
            f"In {scenario}: {pairs_text(changes)}"
            for scenario, changes in kind.by_scenario.items()
            if scenario in LEARNERS[name].scenarios
        ]
        others += [f"With vary: {pairs_text(kind.when_varied)}"] * bool(kind.when_varied)
        return "\n".join([_settings(kind.Config(), "agent."), *others])
    if name in SCENARIOS:
        return _settings(satcache_env.task(name, preset).settings, "")
    raise unknown("scenario or learner", name, [*SCENARIOS, *LEARNERS])


def _scenario(name: str) -> str:
    scenario = find(name)
    rows = [
        (key, getattr(BASELINES[key].load(name), "knows", "local"), BASELINES[key].summary)
        for key in names_for(BASELINES, name)
    ]
    rows += [(key, "local", "An eviction algorithm from a plug-in") for key in evictions_for(name)]
    rows += [(key, LEARNERS[key].knows, f"Learner: {LEARNERS[key].summary}") for key in names_for(LEARNERS, name)]
    head = f"{name}: {scenario.summary}\n  presets: {', '.join(scenario.presets)}; reference: {scenario.reference}"
    return f"{head}\n{indent(aligned(rows), '  ')}"


def _settings(settings: Settings, prefix: str) -> str:
    rows = []
    for key, field in type(settings).model_fields.items():
        value = getattr(settings, key)
        limits = allowed_range(field)
        text = (
            f"{value:g}"
            if isinstance(value, float)
            else str(value or "none" if value == () else value).lower().replace(" ", "")
        )
        if isinstance(value, dict):
            text = "none" if not value else "below"
        rows.append((prefix + key, text, f"{field.description}{f' ({limits})' if limits else ''}"))
    for key, spec in ranges_of(settings).items():
        rows.append((f"{VARY}.{key}", spec if isinstance(spec, str) else ",".join(map(str, spec)), "Drawn"))
    return aligned(rows)
