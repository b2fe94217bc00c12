"""A policy for an environment whose settings change from one episode to the next."""

import warnings
from collections.abc import Callable
from typing import Any

from satcache_agents.policy import Policy, View
from satcache_env import Contract, SatCacheWarning, Settings
from satcache_env.core.ranges import ranges_of


class EachWorld(Policy):
    """A policy may keep a world's settings, such as its capacity. So this one is built anew for each world.

    Attributes:
        built: The policy for the present world. Whatever this one lacks, it takes from that.
    """

    def __init__(self, built: Policy, build: Callable[[Contract], Policy]) -> None:
        super().__init__(built.contract)
        self.built = built
        self.build = build
        self.knows = built.knows
        self.learns_from = built.learns_from
        self.broadcasts = built.broadcasts
        self.seed: int | None = None  # with which it is yet to be reset

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "built":  # as when it is being unpickled
            raise AttributeError(name)
        return getattr(self.built, name)

    def reset(self, seed: int) -> None:
        self.seed = seed

    def act(self, view: View) -> Any:
        contract = view._world.contract
        if contract is not self.contract:
            with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # the first building gave them
                self.built = self.build(contract)
            self.contract = contract
        if self.seed is not None:
            self.built.reset(self.seed)
            self.seed = None
        actions = self.built.act(view)
        self.message_bytes = self.built.message_bytes
        return actions


def for_each_world(built: Policy, build: Callable[[Contract], Policy], settings: Settings) -> Policy:
    """The policy as it is, unless the settings have `vary`."""
    return EachWorld(built, build) if ranges_of(settings) else built
