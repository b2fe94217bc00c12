"""Users' own rewards, features and demand, by the names that the settings `reward`, `features` and `demand` take."""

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


def _register(kind: str, table: dict[str, Any], name: str, function: Any, built_in: tuple[str, ...]) -> None:
    if not callable(function):
        raise SatCacheError(f"the {kind} {name!r} must be a function, not {type(function).__name__}")
    note_registration(kind, name, built_in, partial(globals()[f"register_{kind}"], name, function))
    table[name] = function
