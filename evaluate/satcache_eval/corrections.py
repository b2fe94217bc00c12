"""Which results of earlier formats this release would give differently, since they were wrong."""

from collections.abc import Mapping
from typing import Any


def corrected(scenario: str, format_version: int, policy: str | None, changes: Mapping[str, Any]) -> list[str]:
    """What was wrong in a policy's stored results. `changes` are the settings that differed from the preset's."""
    if scenario != "leo_cdn" or format_version > 2:
        return []
    wrong = []
    if policy == "starcdn" or changes.get("caching") == "starcdn":
        wrong.append("starcdn's look-ups")
    if policy == "random":
        wrong.append("random's signalling_gb")
    if "timeout_ms" in changes:
        wrong.append("the bound under a short timeout_ms")
    if "outage_share" in changes or "outage_s" in changes:
        wrong.append("the share of short outages")
    return wrong
