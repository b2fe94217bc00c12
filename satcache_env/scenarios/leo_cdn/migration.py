"""Stored runs and sweeps state four durations in slots, which the settings state in seconds."""

from collections.abc import Mapping
from typing import Any

from satcache_env.core.ranges import VARY, Interval
from satcache_env.errors import SatCacheError

DURATIONS = ("smoothing", "load_age", "counts_period", "counts_half_life")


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
