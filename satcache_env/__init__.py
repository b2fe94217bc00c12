"""Multi-agent environments for caching and routing. Start with `make` or `make_vector`."""

from satcache_env.core.contract import Contract
from satcache_env.errors import SatCacheError, SatCacheWarning
from satcache_env.moved import MOVED, keep_old_names
from satcache_env.registry import SCENARIOS, Task, make, make_vector, register_all, task

__all__ = ["SCENARIOS", "Contract", "SatCacheError", "SatCacheWarning", "Task", "make", "make_vector", "task"]

keep_old_names(MOVED)
register_all()
