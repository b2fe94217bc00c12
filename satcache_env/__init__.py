"""Multi-agent environments for caching and routing. Start with `make` or `make_vector`."""

from satcache_env.core.contract import Contract
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.registry import SCENARIOS, Task, make, make_vector, register_all, task

__all__ = ["SCENARIOS", "Contract", "SatCacheError", "SatCacheWarning", "Task", "make", "make_vector", "task"]

register_all()
