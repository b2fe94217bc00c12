"""Stable-Baselines3: a VecEnv in which every agent of every copy is one environment, so all share one policy."""

from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.painter import Painter
from satcache_env.core.seeds import checked_seed, derived_seed
from satcache_env.core.varied import as_varied, drawn_in, known_settings, restarted
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError, require_extra, unknown
from satcache_env.registry import make_vector

require_extra("sb3", "stable_baselines3")
from stable_baselines3.common.vec_env import VecEnv  # noqa: E402


class SatCacheVecEnv(VecEnv):
    """Each copy has a training seed of its own, and restarts in the step that ends its episode, as SB3 expects."""

    def __init__(
        self, scenario: str, copies: int = 1, preset: str = "default", render_mode: str | None = None, **settings: Any
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise unknown("render_mode", str(render_mode), ["rgb_array"])
        envs = make_vector(scenario, copies, preset, workers=1, **settings)
        self.render_mode = render_mode
        self.worlds = envs.worlds
        self.contract = envs.contract
        self.agents = len(envs.possible_agents)
        self.painters = [Painter() for _ in self.worlds]
        self.changes: list[dict[str, Any]] = [{} for _ in self.worlds]  # the settings from `set_attr`
        super().__init__(copies * self.agents, envs.single_observation_space, envs.single_action_space)
        self.metadata["render_fps"] = 5

    def reset(self) -> Array:
        for copy, world in enumerate(self.worlds):
            seed = self._seeds[copy * self.agents]
            if seed is not None:
                seed = derived_seed("training", checked_seed(seed), copy)
            settings = known_settings(self.contract, self._options[copy * self.agents])  # from `set_options`
            self.worlds[copy] = restarted(world, seed, self.changes[copy] | settings)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = [info for world in self.worlds for info in self._infos(world)]
        return self._observations()

    @property
    def drawn(self) -> list[dict[str, Any]]:
        """For each copy, the settings that were drawn or given for its episode."""
        return [drawn_in(world) for world in self.worlds]

    def step_async(self, actions: Array) -> None:
        self.actions = [self.contract.checked(own) for own in np.split(actions, len(self.worlds))]

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        rewards = []
        dones = []
        infos = []
        for copy, (world, actions) in enumerate(zip(self.worlds, self.actions, strict=True)):
            rewards.append(world.step(actions))
            dones.append(world.done)
            infos += self._infos(world)
            if world.done:  # the last observation is kept, so that SB3 can value what would have followed
                for info, last in zip(infos[-self.agents :], world.observations, strict=True):
                    info |= {"terminal_observation": last.ravel(), "TimeLimit.truncated": True}
                self.worlds[copy] = restarted(world, None, self.changes[copy])
                self.reset_infos[copy * self.agents : (copy + 1) * self.agents] = self._infos(self.worlds[copy])
        return self._observations(), np.concatenate(rewards, dtype=np.float32), np.repeat(dones, self.agents), infos

    def _observations(self) -> Array:
        return np.concatenate([world.observations for world in self.worlds]).reshape(self.num_envs, -1)

    def _infos(self, world: Any) -> list[dict[str, Any]]:
        return [{key: rows[agent] for key, rows in world.infos.items()} for agent in range(self.agents)]

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> list[Array]:
        """One for each copy, and not for each agent."""
        if self.worlds[0].seed is None:
            raise SatCacheError("no episode has started; call reset() first")
        return [painter.paint(world) for painter, world in zip(self.painters, self.worlds, strict=True)]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """A setting has the value of the running episode."""
        if attr_name in ("render_mode", "metadata"):
            return [getattr(self, attr_name) for _ in self._of(indices)]
        if attr_name in type(self.contract.settings).model_fields and not hasattr(World, attr_name):
            return [getattr(world.contract.settings, attr_name) for world in self._of(indices)]
        return [getattr(world, attr_name) for world in self._of(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Change a setting of these agents' copies, from their next episode on."""
        fields = type(self.contract.settings).model_fields
        if attr_name not in fields:
            raise unknown("setting", attr_name, fields)
        change = known_settings(self.contract, {attr_name: value})
        copies = {index // self.agents for index in self._get_indices(indices)}
        for copy in copies:
            as_varied(self.worlds[copy]).world_with(self.changes[copy] | change)  # which refuses a wrong value now
        for copy in copies:
            self.changes[copy] |= change

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> list[Any]:
        return [getattr(world, method_name)(*arguments, **keywords) for world in self._of(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._of(indices)]

    def _of(self, indices: Any) -> list[Any]:
        return [self.worlds[index // self.agents] for index in self._get_indices(indices)]
