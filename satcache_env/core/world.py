"""The simulator's interface. It works on arrays of [agent, ...] and knows nothing of PettingZoo."""

import secrets
from abc import ABC, abstractmethod
from typing import Any

from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.seeds import checked_seed, derived_seed
from satcache_env.errors import SatCacheError


class World(ABC):
    """The one simulation path. Each step makes new arrays: those handed out earlier are never written to again."""

    contract: Contract
    observations: Array  # [agent, C, D] float32
    infos: dict[str, Array]  # each [agent, ...]
    central_reads: tuple[str, ...] = ()  # the methods that a `central` policy may call: they know only the past
    last_actions: Array
    _into: dict[str, Array] | None = None
    seed: int | None = None
    cycle: int = 0  # steps taken in this episode

    def reset(self, seed: int | None = None) -> None:
        """Start an episode. With no seed, the next follows from the last and lies in the training range."""
        if seed is None:
            seed = derived_seed("next episode", secrets.randbits(64) if self.seed is None else self.seed)
        self.seed, self.cycle = checked_seed(seed), 0
        self._start(self.seed)

    def step(self, actions: Any) -> Array:
        """Apply the actions, serve the next requests, observe. Returns the rewards, [agent]."""
        self.require_running()
        return self.step_checked(self.contract.checked(actions))

    def step_checked(self, actions: Array, into: dict[str, Array] | None = None) -> Array:
        """`step`, for a running episode and actions that `Contract.checked` has returned.

        `into` has arrays to which the caller would copy "observations" and infos. The world may use them as its own.
        """
        self.last_actions, self._into = actions, into
        try:
            rewards = self._advance(actions)
        finally:
            self._into = None
        self.cycle += 1
        return rewards

    def require_running(self) -> None:
        if self.seed is None or self.done:
            raise SatCacheError("no episode is running; call reset() first")

    @property
    def max_cycles(self) -> int:
        """The length of this episode, which the contract's never falls short of."""
        return self.contract.max_cycles

    @property
    def done(self) -> bool:
        return self.cycle >= self.max_cycles

    @abstractmethod
    def _start(self, seed: int) -> None:
        """Build everything from the seed alone, and observe."""

    @abstractmethod
    def _advance(self, actions: Array) -> Array:
        """The work of `step`, on checked actions."""

    @abstractmethod
    def state(self) -> Array:
        """A compact float32 summary in [0, 1], for central critics."""

    @abstractmethod
    def metrics(self) -> dict[str, float]:
        """The episode's figures so far: `requests`, `hit_ratio`, `delay_ms`, then the scenario's own."""
