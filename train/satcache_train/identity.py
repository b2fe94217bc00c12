"""What names a piece of finished work. Sweeps, suites, tuning and resuming use stored work only under the same name."""

import json
from collections.abc import Mapping
from typing import Any

from satcache_env import Task
from satcache_env.provenance import input_hashes
from satcache_env.sources import joined

Identity = dict[str, Any]


def identity(task: Task, code: Mapping[str, str], **own: Any) -> Identity:
    """All that a result depends on, as JSON gives it back.

    Args:
        task: Its scenario's revision, its settings, its input files and the user's code that it names all count.
            Settings count as changes from the preset, so that a release which adds one still finds finished work.
        code: The hashes of the user's code behind the policy or the learner, as it was loaded.
        **own: Whatever else decides this kind of work, such as its seeds.
    """
    facts = {
        "scenario": task.scenario.name,
        "revision": task.scenario.revision,
        "preset": task.preset,
        "settings": task.changes() | input_hashes(task.settings),
        "code": joined(task.code(), code),
    }
    return json.loads(json.dumps(facts | own))


def difference(then: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """The first part that differs, as in "settings (capacity_mb was 200, and is now 100)". It is empty if none does."""
    for part in {**now, **then}:
        if then.get(part) != now.get(part):
            return f"{part.replace('_', ' ')} ({_change('it', then.get(part), now.get(part))})"
    return ""


def _change(name: str, then: Any, now: Any) -> str:
    if isinstance(then or {}, dict) and isinstance(now or {}, dict) and (then or now):
        then = then or {}
        now = now or {}
        key = next(key for key in now | then if then.get(key, ...) != now.get(key, ...))
        return _change("its file" if key == "sha256" else key, then.get(key), now.get(key))
    if _is_hash(then) or _is_hash(now):
        return f"{name} has changed" if then and now else f"{name} is new" if now else f"{name} is left out"
    return f"{name} was {_shown(then)}, and is now {_shown(now)}"


def _is_hash(value: Any) -> bool:
    return isinstance(value, str) and len(value) == 64 and value.isalnum()


def _shown(value: Any) -> str:
    return "not given" if value is None else str(value)
