"""A policy whose name has been looked up: its factory, the settings that it needs, and where it came from."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from satcache_agents import checkpoint
from satcache_agents.each_world import EachWorld
from satcache_agents.policy import EachAgent, Policy
from satcache_agents.registry import is_built_in
from satcache_env import Contract, SatCacheError, SatCacheWarning
from satcache_env.core.ranges import ranges_of
from satcache_env.core.settings import validate
from satcache_env.fingerprint import fingerprint
from satcache_env.plugins import code_behind
from satcache_env.provenance import sha256
from satcache_env.registry import is_outdated
from satcache_env.sources import Hashes, joined
from satcache_env.user_code import call

Factory = Callable[[Contract], Any]
EARLIER_MODEL = "of_an_earlier_model"  # in the origin of what was trained or tuned before a scenario's last revision


class Resolved(ABC):
    """Each method takes the contract of the world as the user set it, but for `build`, which takes the policy's own."""

    @abstractmethod
    def build(self, contract: Contract) -> Policy:
        pass

    def origin(self) -> dict[str, Any]:
        """What a record of a run needs in order to tell which policy this was."""
        code = self.code()
        return self.described() | {"code": code} if code else self.described()

    @abstractmethod
    def code(self) -> Hashes:
        """The user's code that it runs, apart from a file whose hash `described` has."""

    @abstractmethod
    def described(self) -> dict[str, Any]:
        """The rest of its origin."""

    @abstractmethod
    def _asks_for(self, contract: Contract) -> dict[str, Any]:
        pass

    @property
    def is_built_in(self) -> bool:
        """Whether it runs none of a user's code."""
        return False

    def trained_with(self, contract: Contract) -> dict[str, Any]:
        """For a checkpoint, the settings that differed in training: see `checkpoint.trained_with`."""
        return {}

    def world_settings(self, contract: Contract) -> dict[str, Any]:
        """The settings that it needs changed: see `Policy.world_settings`."""
        settings = contract.settings
        needed = self._asks_for(contract)
        declared = needed.pop("broadcasts", None)
        if declared is not None and hasattr(settings, "broadcasts"):  # it gets those that the world sends
            wanted: Any = validate(type(settings), settings.model_dump() | {"broadcasts": declared})
            needed["broadcasts"] = tuple(name for name in wanted.broadcasts if name in settings.broadcasts)
        if needed.get("caching", "agent") != "agent" and settings.reward == "difference":
            needed["reward"] = settings.own_reward  # which no metric depends on
        drawn = ranges_of(settings)
        return {key: value for key, value in needed.items() if key in drawn or value != getattr(settings, key, None)}


@dataclass(frozen=True)
class Given(Resolved):
    """A policy that the user has built already."""

    policy: Policy

    def build(self, contract: Contract) -> Policy:
        own = self.policy.contract
        if own.observation_space() != contract.observation_space() or own.agents != contract.agents:
            name = type(self.policy).__name__
            raise SatCacheError(f"this {name} was built for other settings; pass its class instead")
        return self.policy

    def code(self) -> Hashes:
        return fingerprint("the policy", type(self.policy))

    def described(self) -> dict[str, Any]:
        return {"factory": type(self.policy).__qualname__}

    def _asks_for(self, contract: Contract) -> dict[str, Any]:
        policy = self.policy.built if isinstance(self.policy, EachWorld) else self.policy
        return {"broadcasts": policy.broadcasts} | type(policy).world_settings(contract)


@dataclass(frozen=True)
class Made(Resolved):
    """A class or a function that makes the policy.

    Attributes:
        facts: Its `origin`, but for the arguments.
        arguments: Tuned values of its constants or grid.
        name: Its registered name, if it was named so.
        given: The user's class or function, if it was handed over as it is.
        imports: The user's files that were imported for it, if it was named by a file or a module.
    """

    factory: Any
    facts: Mapping[str, Any] = field(default_factory=dict)
    arguments: Mapping[str, float] = field(default_factory=dict)
    name: str | None = None
    given: Any = None
    imports: Hashes = field(default_factory=dict)

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.name)

    def build(self, contract: Contract) -> Policy:
        label = getattr(getattr(self.factory, "func", self.factory), "__name__", "factory")
        factory = partial(self.factory, **self.arguments) if self.arguments else self.factory
        made = call(f"the policy {label}", factory, contract=contract)
        if not isinstance(made, Policy) and not callable(made):
            raise SatCacheError(
                f"a policy factory must return a Policy or a function of (observation, info), not {type(made).__name__}"
            )
        policy = made if isinstance(made, Policy) else EachAgent(contract, factory)
        if self.arguments and not policy.learns_from:
            policy.learns_from = "tuning"
        return policy

    def code(self) -> Hashes:
        return fingerprint("the policy", self.given) if self.given else joined(self.imports, code_behind([self.name]))

    def described(self) -> dict[str, Any]:
        return {**self.facts, "arguments": dict(self.arguments)} if self.name or self.arguments else dict(self.facts)

    def _asks_for(self, contract: Contract) -> dict[str, Any]:
        needed = {"broadcasts": getattr(self.factory, "broadcasts", None)}
        if self.is_built_in and hasattr(contract.settings, "interface"):
            needed["interface"] = "candidates"
        if isinstance(self.factory, type) and issubclass(self.factory, Policy):
            needed |= self.factory.world_settings(contract, **self.arguments)
        return needed


class Checkpointed(Resolved):
    """A checkpoint. `named` is what the user called it."""

    def __init__(self, folder: Path, named: str) -> None:
        self.folder = folder
        self.named = named
        self.about = checkpoint.read_about(folder)
        self.learner = self.about["agent"]

    @property
    def is_built_in(self) -> bool:
        return is_built_in(self.learner)

    def build(self, contract: Contract) -> Policy:
        policy = checkpoint.load(self.folder, contract)
        if then := self.trained_with(contract):
            note = checkpoint.off_training_note(self.named, then, contract.settings.model_dump(mode="json"))
            warnings.warn(note, SatCacheWarning, stacklevel=2)
        return policy

    def code(self) -> Hashes:
        return code_behind([self.learner])

    def described(self) -> dict[str, Any]:
        facts = {key: self.about[key] for key in ("agent", "preset", "seed", "step", "inputs")}
        origin: dict[str, Any] = {"checkpoint": facts, "sha256": sha256(self.folder / checkpoint.WEIGHTS)}
        if is_outdated(self.about):
            origin[EARLIER_MODEL] = True
        return origin

    def trained_with(self, contract: Contract) -> dict[str, Any]:
        return checkpoint.trained_with(self.folder, contract)

    def _asks_for(self, contract: Contract) -> dict[str, Any]:
        return checkpoint.world_settings(self.folder, contract)
