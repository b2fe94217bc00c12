"""Modules that a release had under another name still import under it, as the very same modules."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Moved(MetaPathFinder, Loader):
    def __init__(self, names: Mapping[str, str]) -> None:
        self.names = names

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self.names else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self.names[module.__name__])


def keep_old_names(names: Mapping[str, str]) -> None:
    """`names` gives each old module's present name."""
    sys.meta_path.insert(0, _Moved(names))


_TABLES = ("", ".delimited", ".layout", ".records", ".table", ".values")
_EVICTION = ("", ".algorithms", ".hindsight", ".per_request", ".queues")
MOVED = {
    "satcache_env.core.vector": "satcache_env.vector.env",
    **{f"satcache_env.core.{name}": f"satcache_env.vector.{name}" for name in ("shard", "shared")},
    **{f"satcache_env.core.{name}": f"satcache_env.kernels.{name}" for name in ("logarithm", "prefetch", "transpose")},
    **{f"satcache_env.core.{name}": f"satcache_env.files.{name}" for name in ("limits", "settings_file", "text")},
    **{f"satcache_env.tables{name}": f"satcache_env.files.tables{name}" for name in _TABLES},
    "satcache_env.core.caches": "satcache_env.caching.window",
    **{f"satcache_env.eviction{name}": f"satcache_env.caching{name}" for name in _EVICTION},
    "satcache_env.scenarios.leo_cdn.bulletins": "satcache_env.scenarios.leo_cdn.broadcasts",
    "satcache_env.scenarios.leo_cdn.sky": "satcache_env.scenarios.leo_cdn.constellation",
    "satcache_agents.baselines.queues": "satcache_env.caching.queues",
    "satcache_agents.learners.maddpg.cdn_actor": "satcache_agents.learners.fitted_value.actor",
    "satcache_agents.learners.maddpg.critic": "satcache_agents.learners.actor_critic",
    "satcache_agents.learners.maddpg.scarce_writes": "satcache_agents.learners.fitted_value.critic",
    "satcache_agents.learner": "satcache_agents.learners.base",
    **{
        f"satcache_agents.{name}": f"satcache_agents.learners.{name}"
        for name in ("dqn", "linucb", "maddpg", "maddpg_flat", "networks", "replay")
    },
    **{
        f"satcache_agents.{name}": f"satcache_agents.learners.maddpg.{name}"
        for name in ("actors", "item_critic", "share_critic")
    },
}
