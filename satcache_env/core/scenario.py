"""What a scenario hands to the registry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from satcache_env.core.settings import Settings
from satcache_env.core.world import World


@dataclass(frozen=True)
class Scenario:
    """Everything that `register_scenario` needs.

    Attributes:
        name: What commands call it.
        summary: One line, for `satcache list`.
        settings: The class of its settings, usually a subclass of `ScenarioSettings`.
        presets: For each preset, the settings that differ from that class's defaults. One must be named `default`.
        world: Builds a `World` from the settings and the preset's name.
        bound: From a world and a seed, the metrics of the `bound` row.
        bound_note: From the settings, a sentence for reports that says what the bound is.
        reference: The baseline from which `gap_closed` is measured.
        objective: The metric to minimise.
        test_worlds: The presets on which nothing is trained or tuned, each with the preset whose policies it tests.
        revision: Raise it when a change of the model changes results. Those of a lower one are then known as outdated.
    """

    name: str
    summary: str
    settings: type[Settings]
    presets: Mapping[str, Mapping[str, Any]]
    world: Callable[[Any, str], World]
    bound: Callable[[Any, int], dict[str, float]]
    bound_note: Callable[[Any], str]
    reference: str
    objective: str = "delay_ms"
    test_worlds: Mapping[str, str] = field(default_factory=dict)
    revision: int = 1
