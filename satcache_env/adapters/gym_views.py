"""A scenario as a Gymnasium environment: one agent among others, or one controller for all."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.spaces import Box, MultiDiscrete, Space
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.core.env import SatCacheEnv
from satcache_env.core.painter import Painter
from satcache_env.core.settings import count_of
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError, unknown
from satcache_env.registry import make, make_vector

Step = tuple[Array, float, bool, bool, dict[str, Any]]
Others = Callable[[Any], Callable[[], Any]]  # from a world that was just reset, a function that gives all its actions


class _View(gymnasium.Env):
    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 5}  # type: ignore[misc]

    def __init__(self, parallel: SatCacheEnv) -> None:
        self.parallel = parallel
        self.contract = parallel.contract
        self.render_mode = parallel.render_mode

    def __setattr__(self, name: str, value: Any) -> None:
        """A vector's `set_attr` comes here."""
        if "contract" in vars(self) and name in type(self.contract.settings).model_fields:
            raise SatCacheError(
                f"setting the attribute {name} changes no world; give it in reset's options, or use vary"
            )
        super().__setattr__(name, value)

    @property
    def world(self) -> World:
        return self.parallel.world

    @property
    def drawn(self) -> dict[str, Any]:
        """The values of the settings that `vary` drew, or that `options` gave, for this episode."""
        return self.parallel.drawn

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self.parallel.reset(seed, options)
        self._begin()
        return self._seen()

    def _begin(self) -> None:
        pass

    def _seen(self) -> tuple[Array, dict[str, Any]]:
        raise NotImplementedError

    def _ended(self, reward: float) -> Step:
        observation, info = self._seen()
        return observation, reward, False, self.world.done, info

    def edge_index(self) -> Array:
        return self.parallel.edge_index()

    def render(self) -> Any:
        return self.parallel.render()


class OneAgentEnv(_View):
    """One agent's view, while the others follow a policy. Steps in which it has no request are passed over."""

    def __init__(self, parallel: SatCacheEnv, others: Others, agent: str | None = None) -> None:
        super().__init__(parallel)
        agents = self.contract.agents
        if agent is not None and agent not in agents:
            raise unknown("agent", str(agent), agents)
        self.index = agents.index(agent) if agent else 0
        self.others = others
        self.observation_space = self.contract.observation_space()
        self.action_space = self.contract.action_space()

    def _begin(self) -> None:
        self.act = self.others(self.world)
        while self._idle() and self.world.cycle < self.world.max_cycles - 1:
            self.world.step(self.act())

    def step(self, action: Any) -> Step:
        self.world.require_running()
        actions = list(self.act())
        actions[self.index] = action
        reward = self.world.step(actions)[self.index]
        while self._idle() and not self.world.done:
            reward += self.world.step(self.act())[self.index]
        return self._ended(float(reward))

    def _idle(self) -> bool:
        return "active" in self.world.infos and not self.world.infos["active"][self.index]

    def _seen(self) -> tuple[Array, dict[str, Any]]:
        return self.world.observations[self.index].ravel(), {
            k: rows[self.index] for k, rows in self.world.infos.items()
        }


def joint_spaces(contract: Contract) -> tuple[Box, Space]:
    agents = len(contract.agents)
    candidates = contract.candidates
    observations = Box(0.0, 1.0, (agents * candidates * len(contract.feature_names),), np.float32)
    if contract.action == "choice":
        return observations, MultiDiscrete([candidates] * agents)
    own: Any = contract.action_space()
    return observations, Box(np.tile(own.low, agents), np.tile(own.high, agents))


def _by_agent(contract: Contract, actions: Any, space: Space) -> Array:
    if np.shape(actions) != space.shape:
        raise SatCacheError(f"the action has shape {np.shape(actions)}, but must have shape {space.shape}")
    return (
        actions
        if contract.action == "choice"
        else np.reshape(actions, (*np.shape(actions)[:-1], len(contract.agents), -1))
    )


class ControllerEnv(_View):
    """All agents' observations in a row, all their actions in a row, and the mean of their rewards."""

    def __init__(self, scenario: str, **settings: Any) -> None:
        super().__init__(make(scenario, **settings))
        self.observation_space, self.action_space = joint_spaces(self.contract)

    def step(self, action: Any) -> Step:
        return self._ended(float(self.world.step(_by_agent(self.contract, action, self.action_space)).mean()))

    def _seen(self) -> tuple[Array, dict[str, Any]]:
        return self.world.observations.ravel(), dict(self.world.infos)


class ControllerVectorEnv(gymnasium.vector.VectorEnv):
    """Many of `ControllerEnv`, over the native vector stepping."""

    metadata = _View.metadata

    def __init__(
        self,
        scenario: str,
        num_envs: int = 1,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        self.max_episode_steps = (
            math.inf if max_episode_steps is None else count_of("max_episode_steps", max_episode_steps)
        )
        if render_mode not in (None, "rgb_array"):
            raise unknown("render_mode", str(render_mode), ["rgb_array"])
        self.envs = make_vector(scenario, num_envs, **settings)
        self.render_mode = render_mode
        self.num_envs = self.envs.num_envs
        self.painters = [Painter() for _ in range(num_envs)]
        self.steps = np.zeros(self.num_envs, int)  # of each env's episode
        self.at_world_end = np.zeros(self.num_envs, bool)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, **_View.metadata}
        self.single_observation_space, self.single_action_space = joint_spaces(self.envs.contract)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        settings = dict(options or {})
        mask = settings.pop("reset_mask", None)
        observations, infos = self.envs.reset(seed, mask, settings)
        restarted = slice(None) if mask is None else mask
        self.steps[restarted] = 0
        self.at_world_end[restarted] = False
        return observations.reshape(self.num_envs, -1), self._masked(infos, mask)

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        seen, rewards, ended, cut, infos = self.envs.step(_by_agent(self.envs.contract, actions, self.action_space))
        was_cut_short = (self.steps >= self.max_episode_steps) & ~self.at_world_end
        self.steps = np.where(was_cut_short | self.at_world_end, 0, self.steps + 1)
        self.at_world_end = cut[:, 0] & ~was_cut_short
        if was_cut_short.any():  # in this step they restart, as those whose worlds ended have done by themselves
            seen, infos = self.envs.reset(mask=was_cut_short)
            rewards[was_cut_short] = 0
        truncated = self.at_world_end | (self.steps >= self.max_episode_steps)
        return seen.reshape(self.num_envs, -1), rewards.mean(axis=1), ended[:, 0], truncated, self._masked(infos)

    def render(self) -> Any:
        """A picture of each env's last step."""
        if not self.render_mode:
            return None
        self.envs.state()  # refuses if no episode has started
        return tuple(painter.paint(world) for painter, world in zip(self.painters, self.envs.worlds, strict=True))

    def edge_index(self) -> list[Array]:
        return self.envs.edge_index()

    @property
    def drawn(self) -> list[dict[str, Any]]:
        return self.envs.drawn

    def _masked(self, infos: dict[str, Array], mask: Any = None) -> dict[str, Array]:
        """Gymnasium marks under "_key" which envs have a key: all, or those that were just reset."""
        return infos | {f"_{key}": np.ones(self.num_envs, bool) if mask is None else np.array(mask) for key in infos}

    def close_extras(self, **kwargs: Any) -> None:
        self.envs.close()
