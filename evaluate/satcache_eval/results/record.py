"""What a benchmark stores: the record of its run, and a row for each policy and seed."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

from satcache_agents.policy import checked_source
from satcache_agents.resolve import PolicySpec, is_baseline
from satcache_env import Contract, SatCacheWarning, Task
from satcache_env.demand.settings import shares_of
from satcache_env.plugins import plugin_hashes
from satcache_env.provenance import input_hashes, require_unchanged, versions
from satcache_env.sources import joined
from satcache_eval.results.scores import (
    BOUND,
    CHANGES,
    FIRST_COLUMNS,
    FORMAT_VERSION,
    LEARNS_FROM,
    as_columns,
    pairs_text,
)
from satcache_eval.rollout import Prepared
from satcache_eval.runner.play import Finished


def record_of(
    task: Task,
    contract: Contract,
    policies: dict[str, PolicySpec],
    prepared: dict[str, Prepared],
    seeds: list[int],
    given: Mapping[str, Any],
) -> dict[str, Any]:
    """The content of run.json."""
    inputs = input_hashes(task.settings)
    about: dict[str, dict[str, Any]] = {}
    for name, (_, policy, resolved, changes, _) in prepared.items():
        about[name] = {"knows": policy.knows, LEARNS_FROM: checked_source(policy.learns_from)} | resolved.origin()
        if changes:
            about[name][CHANGES] = changes
        if then := resolved.trained_with(contract):
            about[name]["trained_with"] = then
    task.warn_of_idle(given, [one.world.contract.settings for one in prepared.values()])
    for name, facts in about.items():
        if "trace" in inputs and facts.get("checkpoint", {}).get("inputs", {}).get("trace") == inputs["trace"]:
            part = contract.settings.trace_part
            starts, ends = zip(
                shares_of(part), shares_of(facts.get("trained_with", {}).get("trace_part", part)), strict=True
            )
            limit_then = facts.get("trained_with", {}).get("trace_limit", contract.settings.trace_limit)
            if max(starts) < min(ends) or limit_then != contract.settings.trace_limit:  # then the shares do not compare
                message = f"{name} was trained on this same trace, so its score is not on unseen requests"
                warnings.warn(f"{message}; trace_part can keep the two apart", SatCacheWarning, stacklevel=2)
    return {
        "format_version": FORMAT_VERSION,
        "scenario": task.scenario.name,
        "revision": task.scenario.revision,
        "preset": task.preset,
        "seeds": seeds,
        "objective": task.scenario.objective,
        "reference": _reference(task.scenario.reference, policies, contract),
        "bound": task.scenario.bound_note(task.settings),
        "policies": about,
        "settings": task.settings.model_dump(mode="json"),
        "changed_settings": task.changes(),
        "inputs": inputs,
        "plugins": joined(plugin_hashes(), task.code()),
        "versions": versions(),
    }


def _reference(baseline: str, policies: dict[str, PolicySpec], contract: Contract) -> str:
    """The row that runs the reference policy, whatever it is called. Another policy under its name does not count."""
    names = [name for name, spec in policies.items() if is_baseline(spec, baseline, contract)]
    return names[0] if names else f"the built-in {baseline}" if baseline in policies else baseline


def rows_of(task: Task, run: dict[str, Any], measured: Finished[str]) -> list[dict[str, Any]]:
    """It also gives the episodes' warnings, and adds them to the record."""
    require_unchanged(task.settings, run["inputs"])
    about = dict(run["policies"])
    if run["bound"] is not None:
        about[BOUND] = {"knows": "oracle", LEARNS_FROM: ""}
    cells = [(name, seed) for name in about for seed in run["seeds"]]
    for message in dict.fromkeys(f"{name}: {text}" for name, seed in cells for text in measured[name, seed].cautions):
        run["warnings"].append(message)
        warnings.warn(message, SatCacheWarning, stacklevel=5)
    blank = dict.fromkeys([*FIRST_COLUMNS, *(key for cell in cells for key in measured[cell].metrics)], math.nan)
    any_changes = any(CHANGES in facts for facts in about.values())
    rows = []
    for name, seed in cells:
        labels = {"scenario": run["scenario"], "preset": run["preset"], "policy": name, "knows": about[name]["knows"]}
        row = blank | labels | {"seed": seed} | measured[name, seed].metrics | {LEARNS_FROM: about[name][LEARNS_FROM]}
        row |= as_columns(task.draw(seed), blank)
        if any_changes:
            row[CHANGES] = pairs_text(about[name].get(CHANGES, {}))
        rows.append(row)
    return rows
