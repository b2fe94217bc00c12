"""Many worlds stepped together, on arrays of [env, agent, ...]."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.seeds import checked_seed
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError


class VectorEnv:
    """As in Gymnasium, a world whose episode has ended restarts on the next step, which ignores its action."""

    def __init__(self, worlds: Sequence[World]) -> None:
        self.worlds = list(worlds)
        self.num_envs = len(worlds)
        self.contract = contract = worlds[0].contract
        self.possible_agents = list(contract.agents)
        self.candidates = contract.candidates
        self.feature_names = contract.feature_names
        self.max_cycles = contract.max_cycles
        self.single_observation_space = contract.observation_space()
        self.single_action_space = contract.action_space()
        self.state_space = contract.state_space()

    def reset(self, seed: int | Sequence[int] | None = None) -> tuple[Array, dict[str, Array]]:
        """Seeds are given one an env, or as a number `n` for n, n + 1, and so on."""
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif isinstance(seed, Sequence | np.ndarray):
            seeds = [checked_seed(one) for one in seed]
        else:
            seeds = range(checked_seed(seed), seed + self.num_envs)
        if len(seeds) != self.num_envs:
            raise SatCacheError(f"{len(seeds)} seeds for {self.num_envs} envs; give one each, or a single number")
        for world, own in zip(self.worlds, seeds, strict=True):
            world.reset(own)
        return self._observations(), self._infos()

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
        """Returns observations [env, agent, C * D]; rewards, terminations and truncations [env, agent]; infos."""
        if not hasattr(actions, "__len__") or len(actions) != self.num_envs:
            raise SatCacheError(f"actions must be an array of [env, agent, ...] for {self.num_envs} envs")
        checked = [self.contract.checked(own) for own in actions]  # all of them, before any world moves
        rewards = np.zeros((self.num_envs, len(self.possible_agents)))
        truncations = np.zeros(rewards.shape, bool)
        for i, world in enumerate(self.worlds):
            if world.done:
                world.reset()
            else:
                rewards[i] = world.step(checked[i])
                truncations[i] = world.done
        return self._observations(), rewards, np.zeros_like(truncations), truncations, self._infos()

    def state(self) -> Array:
        return np.stack([world.state() for world in self.worlds])

    def metrics(self) -> list[dict[str, float]]:
        return [world.metrics() for world in self.worlds]

    def close(self) -> None:
        pass

    def _observations(self) -> Array:
        stacked = np.stack([world.observations for world in self.worlds])
        return stacked.reshape(self.num_envs, len(self.possible_agents), -1)

    def _infos(self) -> dict[str, Array]:
        return {key: np.stack([world.infos[key] for world in self.worlds]) for key in self.worlds[0].infos}
