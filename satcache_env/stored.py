"""What earlier releases stored: their records in today's terms, and which of their results are outdated."""

from collections.abc import Mapping, Sequence
from typing import Any

from satcache_env.core.ranges import VARY, Interval
from satcache_env.errors import SatCacheError
from satcache_env.registry import family_of, is_outdated

DURATIONS = ("smoothing", "load_age", "counts_period", "counts_half_life")  # of leo_cdn, once given in slots
ONLY_MADDPG = ("entropy", "critic_items")
ONLY_FITTED_VALUE = ("return_slots", "thrift", "patience", "price_by_capacity", "price_by_writes")


def learner_of(agent: str, scenario: str) -> str:
    """Today's name of a stored run's learner. On leo_cdn, fitted_value was called maddpg."""
    return "fitted_value" if (agent, family_of(scenario)) == ("maddpg", "leo_cdn") else agent


def with_todays_learner(record: dict[str, Any]) -> dict[str, Any]:
    """The record of a checkpoint or a training run. Those of maddpg have the settings of both learners."""
    if record["agent"] != "maddpg":
        return record
    agent = learner_of(record["agent"], record["scenario"])
    foreign = ONLY_FITTED_VALUE if agent == "maddpg" else ONLY_MADDPG
    settings = {key: value for key, value in record["agent_settings"].items() if key not in foreign}
    return record | {"agent": agent, "agent_settings": settings}


def renaming_notes(run: Mapping[str, Any]) -> list[str]:
    """For the rows of a benchmark that carry a learner's old name."""
    notes = []
    for name, about in run["policies"].items():
        stored = about.get("checkpoint", {}).get("agent", "")
        if (present := learner_of(stored, run["scenario"])) != stored:
            notes.append(f"{name} ran {present}, which was then called {stored}; report it as {present}.")
    return notes


def tuning_request(record: Mapping[str, Any], runs_users_code: bool) -> dict[str, Any]:
    """Format 1 has no revision, and as its code the plug-ins' own files, whether or not the tuning ran them."""
    request = dict(record["request"]) if isinstance(record.get("request"), dict) else {}
    plugins = request.pop("plugins", {})
    return {"revision": 1, "code": plugins if runs_users_code else {}} | request


def is_wrong_on_a_trace(cell: Mapping[str, Any], scenario: str, is_bound: bool) -> bool:
    """Sweeps of format 1 had looser bounds, and let leo_coded store a trace's files before their first request."""
    return cell.get("format_version") == 1 and scenario != "leo_routing" and (is_bound or scenario == "leo_coded")


def in_seconds(values: Mapping[str, Any], usual_slot_s: float) -> Mapping[str, Any]:
    """The settings with NAME_s in place of NAME_slots, also among the ranges of `vary`."""
    converted = dict(values)
    ranges = dict(values[VARY]) if isinstance(values.get(VARY), Mapping) else {}
    for name in DURATIONS:
        in_slots = f"{name}_slots"
        if in_slots not in values and in_slots not in ranges:
            continue
        try:
            slot_s = float(values.get("slot_s", usual_slot_s))
            if in_slots in values:
                converted[f"{name}_s"] = slot_s * float(converted.pop(in_slots))
                ranges.pop(f"{name}_s", None)
            if in_slots in ranges:
                ranges[f"{name}_s"] = _scaled(ranges.pop(in_slots), slot_s)
        except (TypeError, ValueError):
            raise SatCacheError(f"{in_slots} and slot_s must be numbers; or give {name}_s, in seconds") from None
        if isinstance(values.get(VARY), Mapping):
            converted[VARY] = ranges
    return converted


def _scaled(spec: Any, factor: float) -> str | list[float]:
    if isinstance(spec, str) and ":" in spec:
        low, high, logarithmic = Interval.read(spec)
        return Interval(factor * low, factor * high, logarithmic).text()
    return [factor * float(choice) for choice in (spec.split(",") if isinstance(spec, str) else spec)]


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
