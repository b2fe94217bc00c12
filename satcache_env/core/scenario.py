"""What a scenario hands to the registry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from satcache_env.core.settings import Settings
from satcache_env.core.world import World


@dataclass(frozen=True)
class Scenario:
    name: str
    summary: str
    settings: type[Settings]
    presets: Mapping[str, Mapping[str, Any]]  # each lists only what differs from the defaults in `settings`
    world: Callable[[Any, str], World]  # (settings, preset name)
    bound: Callable[[Any, int], dict[str, float]]  # (world, seed): the metrics of the `bound` row
    bound_note: Callable[[Any], str]  # (settings): what that row is, in a sentence for reports
    reference: str  # the baseline from which `gap_closed` is measured
    objective: str = "delay_ms"  # the metric to minimise
