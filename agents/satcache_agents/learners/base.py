"""What the training loop needs from a learner, and the saving and restoring that all learners share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import Field
from torch import nn

from satcache_agents.learners.actor_policy import ActorPolicy
from satcache_agents.learners.replay import Replay, RowReplay
from satcache_agents.policy import Knows, Policy, checked_source
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.core.settings import Settings
from satcache_env.core.world import World
from satcache_env.vector.batch import WorldBatch


class LearnerConfig(Settings):
    """A learner's settings: those that the training loop reads. A subclass adds its own as pydantic fields."""

    steps: int = Field(4200, ge=1, description="Environment steps to train for")
    eval_every: int = Field(600, ge=1, description="Steps between evaluations")
    eval_episodes: int = Field(2, ge=1, description="Validation episodes in an evaluation")
    parallel_worlds: int = Field(1, ge=1, le=256, description="Worlds that share the steps")
    average_every: int = Field(
        10, ge=1, description="For a learner with a copy in each world, steps between averagings"
    )
    placebo: bool = Field(False, description="A control: the world executes random actions in place of the learner's")


class Learner(ABC):
    """The base of every learner. It trains centrally; only `actor` is deployed, and reads what `knows` allows.

    A subclass defines `new_actor` and `learn`, and may have a `Config` of its own. Every attribute that is a torch
    module or optimiser is saved, and restored on resuming, as is a `Replay` in `replay`. For any more, extend `state`
    and `restore`.

    Args:
        world: The world that it will train in, already reset.
        config: An instance of `Config`.
        device: Where to keep the networks.
        contract: May stand in place of `world`, and then the subclass makes `actor` itself.
    """

    Config: ClassVar[type[LearnerConfig]] = LearnerConfig
    by_scenario: ClassVar[Mapping[str, Mapping[str, Any]]] = {}  # defaults that differ from those of `Config`
    when_varied: ClassVar[Mapping[str, Any]] = {}  # likewise, for a task that has `vary`
    knows: ClassVar[Knows] = "local"  # "neighbours" for an actor that passes messages, or "central"
    takes_batches: ClassVar[bool] = False  # whether `learn` takes all `parallel_worlds` as one `WorldBatch`
    fixed_window: ClassVar[bool] = False  # whether the actor is tied to the number of candidates
    reads_rewards: ClassVar[bool] = True  # false if it learns from the scenario's own account of each item instead
    learns_from: ClassVar[str] = ""  # for the column of that name; by default it follows from `reads_rewards`

    actor: nn.Module
    networks: nn.ModuleDict  # if set, these are saved in place of every attribute that is a module
    optimisers: dict[str, torch.optim.Optimizer]  # likewise
    replay: Replay | RowReplay | None = None

    def __init__(self, world: Any = None, config: Any = None, device: Any = "cpu", *, contract: Any = None) -> None:
        self.contract: Contract = world.contract if isinstance(world, World | WorldBatch) else contract or world
        self.config = config
        self.device = device
        if isinstance(world, World | WorldBatch):
            self.actor = self.new_actor(world.contract, config).to(device)

    @classmethod
    def defaults_by_scenario(cls, given: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
        """`by_scenario`, for a learner whose defaults depend on the settings that the user has `given` it."""
        return cls.by_scenario

    @classmethod
    def preferred_settings(cls, contract: Contract) -> dict[str, Any]:
        """Settings of the world to train in, where the user gives none."""
        return {}

    @classmethod
    def settings_to_train_in(cls, contract: Contract, config: Any) -> dict[str, Any]:
        """`preferred_settings`, for a learner whose choice depends on its own settings."""
        return cls.preferred_settings(contract)

    @staticmethod
    def worlds_per_seed(config: Any) -> int:
        """How many neighbouring worlds of a batch play each training seed, and so differ only by their actions."""
        return 1

    @classmethod
    def learning_source(cls, contract: Contract) -> str:
        """What results say that it `learns_from` in this world."""
        return checked_source(cls.learns_from) or ("rewards" if cls.reads_rewards else "simulator")

    @staticmethod
    @abstractmethod
    def new_actor(contract: Contract, config: Any) -> nn.Module:
        """An untrained network from observations [agent, C, D] to the agents' actions.

        If its `forward` has a parameter `edge_index`, it is given the links. If it has a method
        `initial_state(agents)`, its `forward` takes `state`, and returns the actions and the next state.
        """

    @abstractmethod
    def learn(self, world: Any, rng: np.random.Generator, progress: float) -> dict[str, float]:
        """Step the world once, exploring, and update. Returns figures to log.

        `progress` runs from 0 to 1. All randomness must come from `rng`, so that a resumed run repeats an unbroken one.
        """

    def enter_world(self, world: Any) -> None:
        """Under `vary`, called as each episode starts. Extend it if the learner or its actor keeps any setting."""
        self.contract = world.contract

    def shared_tensors(self) -> list[torch.Tensor]:
        """What the copies in `parallel_worlds` average: the networks' parameters, and the actor's buffers.

        Other buffers may hold one episode's state, so each copy keeps its own.
        """
        return [
            tensor for tensor in (*self._networks().parameters(), *self.actor.buffers()) if tensor.is_floating_point()
        ]

    @classmethod
    def policy_from(cls, contract: Contract, config: Any, weights: dict[str, Array]) -> Policy:
        """The policy that a checkpoint stands for."""
        actor = cls.new_actor(contract, config)
        actor.load_state_dict({key: torch.tensor(value) for key, value in weights.items()})
        return ActorPolicy(contract, actor, cls.knows)

    def weights(self) -> dict[str, Array]:
        """What a checkpoint holds."""
        return _arrays(self.actor.state_dict())

    def tensor(self, array: Array) -> torch.Tensor:
        """The array on the training device; float32 if it holds floats of any width."""
        tensor = torch.from_numpy(array)
        return (tensor.float() if tensor.is_floating_point() else tensor).to(self.device)  # some devices lack float64

    def descend(self, name: str, loss: torch.Tensor, learning_rate: float) -> None:
        """One step of the optimiser of this name."""
        optimiser = self._optimisers()[name]
        optimiser.param_groups[0]["lr"] = learning_rate
        optimiser.zero_grad()
        loss.backward(inputs=optimiser.param_groups[0]["params"])
        optimiser.step()

    def _networks(self) -> nn.ModuleDict:
        own = {name: value for name, value in vars(self).items() if isinstance(value, nn.Module)}
        return self.networks if "networks" in own else nn.ModuleDict(own)

    def _optimisers(self) -> dict[str, torch.optim.Optimizer]:
        own = {name: value for name, value in vars(self).items() if isinstance(value, torch.optim.Optimizer)}
        return getattr(self, "optimisers", own)

    def state(self) -> dict[str, Array]:
        """Everything needed to resume, as named arrays."""
        state = prefixed("networks", _arrays(self._networks().state_dict()))
        if self.replay is not None:
            state |= prefixed("replay", self.replay.state())
        for name, optimiser in self._optimisers().items():
            for index, moments in optimiser.state_dict()["state"].items():
                state |= prefixed(f"optimisers/{name}/{index}", _arrays(moments))
        return state

    def restore(self, state: dict[str, Array]) -> None:
        self._networks().load_state_dict({key: torch.tensor(value) for key, value in below("networks", state).items()})
        if self.replay is not None:
            self.replay.restore(below("replay", state))
        for name, optimiser in self._optimisers().items():
            moments: dict[int, dict[str, torch.Tensor]] = {}
            for key, value in below(f"optimisers/{name}", state).items():
                index, moment = key.split("/")
                moments.setdefault(int(index), {})[moment] = torch.tensor(value)
            optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})


def _arrays(tensors: dict[str, torch.Tensor]) -> dict[str, Array]:
    return {key: value.detach().cpu().numpy().copy() for key, value in tensors.items()}


def prefixed(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {f"{prefix}/{key}": value for key, value in arrays.items()}


def below(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {key.removeprefix(f"{prefix}/"): value for key, value in arrays.items() if key.startswith(f"{prefix}/")}
