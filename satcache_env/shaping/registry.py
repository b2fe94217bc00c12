"""Users' own rewards, features, demand and metrics, by the names that the settings of those names take."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.plugins import note_registration

REWARDS: dict[str, Callable[[Any, Array], Any]] = {}
FEATURES: dict[str, Callable[[Any], Any]] = {}
DEMANDS: dict[str, Callable[[int, int, np.random.Generator], Any]] = {}
METRICS: dict[str, Callable[[Any], Any]] = {}
# Columns that results and training logs have beside a scenario's own metrics
COLUMNS: tuple[str, ...] = (
    "scenario",
    "preset",
    "policy",
    "knows",
    "seed",
    "learns_from",
    "changed_settings",
    "training_seed",
    "cell",
    "requests",
    "hit_ratio",
    "delay_ms",
    "gap_closed",
    "step",
    "seconds",
    "none",
)


def register_reward(name: str, reward: Callable[[Any, Array], Any]) -> None:
    """Make `reward=NAME` a setting of every scenario.

    Args:
        name: Letters, digits and underscores.
        reward: Called after each step with the world and the scenario's usual rewards, [agent]. It returns the new
            rewards, [agent], or one number for all. Metrics and bounds do not change.
    """
    _register("reward", REWARDS, name, reward, ("team", "own", "paper", "difference"))


def register_feature(name: str, feature: Callable[[Any], Any]) -> None:
    """Make `features=NAME` add a last column of that name to every candidate's row.

    Args:
        name: Letters, digits and underscores.
        feature: Called with the world whenever it observes. It returns values from 0 to 1, in any shape that broadcasts
            to [agent, candidate]. That it reads only what an agent could know is its author's promise.
    """
    _register("feature", FEATURES, name, feature, ())


def register_demand(name: str, demand: Callable[[int, int, np.random.Generator], Any]) -> None:
    """Make `demand=NAME` a setting of every scenario that takes a trace.

    Args:
        name: Letters, digits and underscores.
        demand: Called at each reset with the number of requests, the number of items, and a generator that the seed
            fixes. It returns each request's item in time order, as whole numbers from 0. They are replayed as a trace.
    """
    _register("demand", DEMANDS, name, demand, ("none", "null"))


def register_metric(name: str, function: Callable[[Any], Any]) -> None:
    """Make `metrics=NAME` add a column of that name to every result.

    Args:
        name: Letters, digits and underscores. One that ends in a unit, as in `download_ms`, is labelled with it.
        function: Called with the world after each step but those of the warm-up. It returns one number, and the metric
            is their mean. It must keep no state between calls, since several episodes may take turns.
    """
    _register("metric", METRICS, name, function, COLUMNS)


def _register(kind: str, table: dict[str, Any], name: str, function: Any, built_in: tuple[str, ...]) -> None:
    if not callable(function):
        raise SatCacheError(f"the {kind} {name!r} must be a function, not {type(function).__name__}")
    note_registration(kind, name, built_in, partial(globals()[f"register_{kind}"], name, function))
    table[name] = function
