"""The simulator's interface. It works on arrays of [agent, ...] and knows nothing of PettingZoo."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.outcomes import Causes, Circumstances, CityTable, Located, Outcomes
from satcache_env.core.seeds import checked_seed, next_seed
from satcache_env.core.snapshot import Snapshot
from satcache_env.errors import SatCacheError, SatCacheWarning


def both_ways(first: Array, second: Array) -> Array:
    """Links between these pairs of agents as an `edge_index`: sorted, each once in each direction, none to itself."""
    pairs = np.array([np.append(first, second), np.append(second, first)], np.int64)
    keys = np.unique((pairs[0] << 32 | pairs[1])[pairs[0] != pairs[1]])
    return np.array([keys >> 32, keys & 0xFFFFFFFF])


Maker = Callable[[Mapping[str, Any]], "World"]  # from values of some settings, a world that is otherwise the same
BatchedStep = Callable[[Array, dict[str, Array]], None]  # steps several worlds: from their actions, into arrays by name


class Messages(NamedTuple):
    """The bytes of a policy's own messages."""

    link_bytes: float = 0  # over each link, each way, in each of the `message_rounds`
    controller_bytes: float = 0  # between a controller and all agents, in a step


class World(ABC):
    """A simulator, on arrays of [agent, ...]. Every form of an environment is a thin layer over one.

    A subclass sets `contract` when it is built, and implements `_start`, `_advance`, `state` and `metrics`. The first
    two set `observations` and `infos`. Each step makes new arrays: those handed out are never written to again.

    Attributes:
        contract: What is fixed before an episode starts.
        observations: float32 [agent, C, D].
        infos: Arrays of [agent, ...], by name.
        seed: The episode's seed, or None before the first reset.
        cycle: The steps taken in this episode.
        offers: What built-in policies can rely on here. They run in every world that offers what they need.
        cautions: The warnings that this episode has given, which benchmarks and sweeps store with its results.
    """

    contract: Contract
    observations: Array  # [agent, C, D] float32
    infos: dict[str, Array]  # each [agent, ...]
    offers: tuple[str, ...] = ()
    central_reads: tuple[str, ...] = ()  # the methods that a `central` policy may call: they know only the past
    source_names: tuple[str, ...] = ()  # where a request can be served, if the world has `outcomes`
    has_causes: bool = False  # whether it has `causes`
    has_snapshots: bool = False  # whether it has `snapshot`
    place_names: tuple[str, ...] = ()  # where this episode's requests can come from, if it has `request_places`
    city_table: CityTable | None = None  # where its users live, if the world has `located_requests`
    last_actions: Array
    plan: Any  # in a scenario that takes a trace, a named tuple whose `trace` is the one to replay
    _into: dict[str, Array] | None = None
    seed: int | None = None
    cycle: int = 0  # steps taken in this episode
    cautions: tuple[str, ...] = ()
    policy_messages: Messages = Messages()  # of the policy that is acting, for a world that counts signalling
    most_sharing: int = 1  # how many worlds like this one may step on one scene
    remake: Maker | None = None  # which its task sets

    def reset(self, seed: int | None = None) -> None:
        """Start an episode. With no seed, the next follows from the last and lies in the training range."""
        self.seed = next_seed(self.seed) if seed is None else checked_seed(seed)
        self.cycle = 0
        self.cautions = ()
        self.policy_messages = Messages()
        if getattr(self.contract.settings, "demand", None) and self.unwrapped is self:
            self.plan = self.plan._replace(trace=self.contract.settings.generated_trace(self.seed))
        self._start(self.seed)

    def step(self, actions: Any) -> Array:
        """Apply the actions, serve the next requests, observe. Returns the rewards, [agent]."""
        self.require_running()
        return self.step_checked(self.contract.checked(actions))

    def step_checked(self, actions: Array, into: dict[str, Array] | None = None) -> Array:
        """`step`, for a running episode and actions that `Contract.checked` has returned.

        `into` has arrays to which the caller would copy "observations" and infos. The world may use them as its own.
        """
        self.last_actions = actions
        self._into = into
        try:
            rewards = self._advance(actions)
        finally:
            self._into = None
        self.cycle += 1
        return rewards

    def share_scene(self, leader: "World") -> bool:
        """In the next episode, take what no action can change from `leader`, if that is the same for both.

        The leader must be reset first, and the two must then run in lock-step. Returns whether they will share.
        """
        return False

    def batched_step(self, worlds: Sequence["World"]) -> BatchedStep | None:
        """For a vector: what steps these worlds in one call until any is reset, or None if they must take turns.

        It fills in "rewards", "observations" and the infos, each [world, agent, ...], and sets each world's own.
        """
        return None

    def caution(self, message: str) -> None:
        """Warn, once in an episode, that its figures may mislead."""
        if message not in self.cautions:
            self.cautions += (message,)
            warnings.warn(message, SatCacheWarning, stacklevel=2)

    def require_running(self) -> None:
        if self.seed is None or self.done:
            raise SatCacheError("no episode is running; call reset() first")

    @property
    def max_cycles(self) -> int:
        """The length of this episode, which the contract's never falls short of."""
        return self.contract.max_cycles

    @cached_property
    def warmup_steps(self) -> int:
        """How many of the first steps the metrics leave out. A world with a warm-up of its own sets it."""
        return getattr(getattr(self, "plan", self), "warmup_slots", 0)

    @property
    def done(self) -> bool:
        return self.cycle >= self.max_cycles

    @property
    def unwrapped(self) -> "World":
        """The scenario's own world, without any other reward, features or interface."""
        return self

    def edge_index(self) -> Array:
        """The present links between agents: int64 [2, edge], with both directions listed. By default, none."""
        return np.zeros((2, 0), np.int64)

    def extra_feature(self, name: str) -> Array:
        """[agent, C]: one of the `extra_features` that the scenario's settings list."""
        raise SatCacheError(f"{self.contract.scenario} has no feature {name}; give its world a method extra_feature()")

    def difference_rewards(self) -> Array:
        """[agent]: the reward that the team would have lost in the last step without each agent's cache."""
        raise SatCacheError(f"{self.contract.scenario} has no difference reward; choose another reward")

    def outcomes(self) -> Outcomes:
        """What became of each request of the last step. Only recording and explaining call it."""
        raise SatCacheError(f"{self.contract.scenario} cannot be recorded; give its world a method outcomes()")

    def located_requests(self) -> Located:
        """The cities and sizes of the requests of `outcomes`."""
        raise SatCacheError(f"the users of {self.contract.scenario} live in no cities")

    def causes(self) -> Causes:
        """What the delays of `outcomes` are made of."""
        raise SatCacheError(f"{self.contract.scenario} does not split its delays by cause")

    def request_places(self) -> Array:
        """[request]: where each of `outcomes` came from, as a place among `place_names`."""
        raise SatCacheError(f"{self.contract.scenario} does not say where its requests come from")

    def circumstances(self) -> Circumstances | None:
        """The hour, the outages and the surges of the last step, in a world that has them."""
        return None

    def snapshot(self) -> Snapshot:
        """The last step, for the replay in the browser."""
        raise SatCacheError(f"{self.contract.scenario} has no map to replay")

    def draw(self, axes: Any) -> Any:
        """Draw the last step on Matplotlib axes, and return its `Tally`. By default the module `view` does."""
        if (view := self.view_module()) is None:
            raise SatCacheError(f"{self.contract.scenario} has no picture; give its world a method draw(axes)")
        return view.draw(self, axes)

    def view_module(self) -> Any:
        """The module `view` beside this world's class, or beside a class that it extends."""
        for kind in type(self).__mro__:
            package = kind.__module__.rpartition(".")[0]
            if package and find_spec(f"{package}.view"):
                return import_module(f"{package}.view")
        return None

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
