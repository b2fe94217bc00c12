"""Multi-agent environments for caching and routing. Start with `make` or `make_vector`."""

from importlib.metadata import version

from satcache_env.caching.eviction import Eviction, Request, register_eviction
from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.env import SatCacheEnv
from satcache_env.core.outcomes import Outcomes
from satcache_env.core.painter import Tally
from satcache_env.core.scenario import Scenario
from satcache_env.core.settings import Settings
from satcache_env.core.world import World, both_ways
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.plugins import load_plugins
from satcache_env.registry import SCENARIOS, Task, make, make_vector, register_all, register_scenario, task
from satcache_env.shaping.registry import register_demand, register_feature, register_metric, register_reward
from satcache_env.shaping.settings import ScenarioSettings
from satcache_env.vector.env import VectorEnv

__version__ = version("satcache")
__all__ = [
    "SCENARIOS",
    "Array",
    "Contract",
    "Eviction",
    "Outcomes",
    "Request",
    "SatCacheEnv",
    "SatCacheError",
    "SatCacheWarning",
    "Scenario",
    "ScenarioSettings",
    "Settings",
    "Tally",
    "Task",
    "VectorEnv",
    "World",
    "both_ways",
    "load_plugins",
    "make",
    "make_vector",
    "register_demand",
    "register_eviction",
    "register_feature",
    "register_metric",
    "register_reward",
    "register_scenario",
    "task",
]

register_all()
