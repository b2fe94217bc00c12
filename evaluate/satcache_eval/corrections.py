"""Which stored results this release would give differently, since a model or a policy has been corrected."""

from collections.abc import Mapping, Sequence
from typing import Any

from satcache_env.registry import is_outdated


def corrected_caches(scenario: str, *names: object) -> list[str]:
    """Those among these policies and values of `caching` that admitted other items before revisions were recorded."""
    corrected = ("gdsf", "s3fifo") if scenario == "soc_video" else ("gdsf",)  # elsewhere, items have one size
    return [name for name in corrected if name in names or f"{name}_per_request" in names]


def outdated_notes(rows: Sequence[Mapping[str, Any]], run: Mapping[str, Any]) -> list[str]:
    """For the rows of a benchmark or a sweep, and its record."""
    records_revisions = "revision" in run or "revisions" in run
    caching = run.get("settings", run.get("file", {}).get("settings", {})).get("caching")
    causes = []
    for row in rows:
        scenario = row["scenario"]
        revision = run.get("revisions", {}).get(scenario, run.get("revision", 1))
        if is_outdated({"scenario": scenario, "revision": revision}):
            causes.append(f"the model of {scenario}")
        elif not records_revisions:
            names = corrected_caches(scenario, row["policy"], row.get("caching", caching))
            causes += [f"the admission of {name}" for name in names]
    if not causes:
        return []
    changed = " and ".join(dict.fromkeys(causes))
    return [f"These results are outdated, since this release corrects {changed}. Run them again."]
