"""The one interface of baselines and learners, and the view that holds each to what it declares."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from types import SimpleNamespace
from typing import Any, ClassVar, Literal

from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.core.world import Messages, World
from satcache_env.errors import unknown
from satcache_env.user_code import call

Knows = Literal["local", "neighbours", "central", "oracle"]
KNOWS: tuple[Knows, ...] = ("local", "neighbours", "central", "oracle")
LEARNS_FROM = ("", "rewards", "simulator", "tuning")
NUMBER_BYTES = 4  # of one number in a message


def checked_source(learns_from: Any) -> str:
    if learns_from not in LEARNS_FROM:
        raise SatCacheError(f"`learns_from` must be empty or one of {', '.join(LEARNS_FROM[1:])}, not {learns_from!r}")
    return learns_from


def routed(contract: Contract, rule: str = "smoothed") -> dict[str, Any]:
    """For `world_settings`: a rule for routing, if the world would leave that to the policy."""
    return {"routing": rule} if getattr(contract.settings, "routing", None) == "agent" else {}


class View:
    """What a policy may read. Arrays are [agent, ...]; a local policy uses only an agent's own row for its action."""

    def __init__(self, world: World, knows: Knows) -> None:
        if knows not in KNOWS:
            raise SatCacheError(f"a policy's `knows` must be one of {', '.join(KNOWS)}, not {knows!r}")
        self._world = world
        self._knows = knows

    @property
    def observations(self) -> Array:
        """Every agent's candidates and their features: float32 [agent, C, D]."""
        return self._world.observations

    def feature(self, name: str) -> Array:
        """One feature of every candidate: [agent, C]."""
        names = self._world.contract.feature_names
        if name not in names:
            raise unknown("feature", name, names)
        return self._world.observations[..., names.index(name)]

    @property
    def infos(self) -> Mapping[str, Array]:
        """Arrays of [agent, ...] by name, such as `item_ids`."""
        return self._world.infos

    @property
    def requests(self) -> Any:
        """In a caching scenario, the `Requests` of the slot just served."""
        return self._world.requests  # type: ignore[attr-defined]

    @property
    def step(self) -> int:
        """The steps that the episode has finished."""
        return self._world.cycle

    @property
    def edge_index(self) -> Array:
        """The present links between agents, int64 [2, edge]. An agent may read rows `message_rounds` links away."""
        self._require("neighbours", "edge_index")
        return self._world.edge_index()

    @property
    def central(self) -> Any:
        """The world's methods that tell of every node's past requests and caches."""
        self._require("central")
        return SimpleNamespace(**{name: getattr(self._world, name) for name in self._world.central_reads})

    @property
    def oracle(self) -> Any:
        """The world itself, true popularity included."""
        self._require("oracle")
        return self._world

    def _hand_over(self, plan: Any, pace: float | None) -> None:
        """For `Placement`."""
        self._world.follow_plan(plan, pace, is_oracle=self._knows == "oracle")  # type: ignore[attr-defined]

    def _require(self, level: Knows, name: str = "") -> None:
        if KNOWS.index(self._knows) < KNOWS.index(level):
            raise SatCacheError(
                f"a policy that knows {self._knows!r} read view.{name or level}; declare knows = {level!r}"
            )


class Policy(ABC):
    """Acts for all agents at once. A subclass defines `act`, and sees the world only through a `View`.

    Args:
        contract: What is known of the world before an episode starts.

    Attributes:
        knows: What it reads: "local", "neighbours", "central" or "oracle".
        learns_from: Where its parameters came from: "rewards" (only what any RL library gets), "simulator" (its account
            of each item, or gradients through its model), "tuning", or "" if it has none.
        broadcasts: In leo_cdn, which of "counts", "offers" and "loads" it uses; by default all. A benchmark hides the
            others from it, and leaves them out of its `signalling_gb`.
        message_bytes: For `signalling_gb`. If it knows "neighbours", what an agent sends over one link in one round; by
            default its whole observation. If it is "central", what it sends and hears in a step, beyond any plans.
    """

    knows: Knows = "local"
    learns_from: str = ""
    broadcasts: Collection[str] | None = None
    message_bytes: float | None = None
    grid: ClassVar[Mapping[str, Sequence[float]]] = {}  # values to try for each constructor argument, when tuning
    constants: ClassVar[Mapping[str, tuple[float, float]]] = {}  # or for an optimiser: each one's start and step

    def __init__(self, contract: Contract) -> None:
        self.contract = contract

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        """Settings of the world that are part of this scheme. A benchmark applies them to its rows, and says so."""
        return {}

    def reset(self, seed: int) -> None:  # noqa: B027
        """Forget the last episode. `seed` is for the policy's own randomness, and is not the world's."""

    @abstractmethod
    def act(self, view: View) -> Any:
        """Decide one step.

        Args:
            view: The world as this policy may see it.

        Returns:
            Scores [agent, C], choices [agent], or compact weights [agent, D].
        """


def messages_of(policy: Policy, contract: Contract) -> Messages:
    """What a policy's own messages add to `signalling_gb`."""
    if policy.knows not in ("neighbours", "central"):
        return Messages()
    declared = policy.message_bytes
    if declared is not None and not (isinstance(declared, Real) and 0 <= declared < math.inf):
        raise SatCacheError(f"a policy's `message_bytes` must be None or a number from 0, not {declared!r}")
    if policy.knows == "central":
        return Messages(controller_bytes=declared or 0)
    observation_bytes = NUMBER_BYTES * contract.candidates * len(contract.feature_names)
    return Messages(link_bytes=observation_bytes if declared is None else declared)


class Rule(Policy):
    """A policy whose constructor takes its `constants` by name, and keeps their values in the dict `self.k`."""

    def __init__(self, contract: Contract, **constants: float) -> None:
        super().__init__(contract)
        for name in constants.keys() - {*self.constants, *self.grid}:
            raise unknown("constant", name, [*self.constants, *self.grid])
        middles = {name: values[len(values) // 2] for name, values in self.grid.items()}
        starts = {name: start for name, (start, _) in self.constants.items()}
        if starts or middles or not hasattr(self, "k"):  # with nothing to keep, the name is the subclass's own
            self.k = middles | starts | constants


Actor = Callable[[Array, dict[str, Any]], Any]


class EachAgent(Policy):
    """A policy from plain functions of (observation, info), one for each agent, made afresh for each episode."""

    def __init__(self, contract: Contract, factory: Callable[[Contract], Actor]) -> None:
        super().__init__(contract)
        self.factory = factory

    def reset(self, seed: int) -> None:
        self.actors = [self.factory(self.contract) for _ in self.contract.agents]

    def act(self, view: View) -> list[Any]:
        observations = view.observations
        infos = view.infos.items()
        actions = []
        for agent, actor in enumerate(self.actors):
            info = {key: rows[agent] for key, rows in infos}
            actions.append(call("an agent's function", actor, observation=observations[agent].ravel(), info=info))
        return actions


class Batched(Policy):
    """A network trained elsewhere, as a policy.

    Args:
        contract: Of the world.
        predict: From observations [agent, C * D] to actions, row by row.
    """

    learns_from = "rewards"

    def __init__(self, contract: Contract, predict: Callable[[Array], Any]) -> None:
        super().__init__(contract)
        self.predict = predict

    def act(self, view: View) -> Any:
        return self.predict(view.observations.reshape(len(view.observations), -1))


class CompactBatched(Policy):
    """A network trained elsewhere under `interface="compact"`. It runs beside the rest, in an ordinary world.

    Args:
        contract: Of the world, under either interface.
        predict: From compact observations [agent, summary] to weights [agent, feature], row by row.
    """

    learns_from = "rewards"

    def __init__(self, contract: Contract, predict: Callable[[Array], Any]) -> None:
        from satcache_env.shaping.compact import Compact

        super().__init__(contract)
        self.predict = predict
        self.compact = None if contract.action == "weights" else Compact(contract)

    def act(self, view: View) -> Any:
        if self.compact is None:
            return self.predict(view.observations[:, 0])
        weights = self.predict(self.compact.summary(view.observations)[:, 0])
        return self.compact.scores(view.observations, self.compact.contract.checked(weights))
