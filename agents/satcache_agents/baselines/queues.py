"""The queues of the classic caches, which `satcache_env.eviction.queues` defines."""

from satcache_env.eviction.queues import NOWHERE, QUEUES, Queues, empty_queues, oldest, push, remove

__all__ = ["NOWHERE", "QUEUES", "Queues", "empty_queues", "oldest", "push", "remove"]
