"""The PettingZoo face of a world."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from pettingzoo import ParallelEnv

from satcache_env.core.arrays import Array
from satcache_env.core.painter import Painter
from satcache_env.core.seeds import checked_seed, derived_seed
from satcache_env.core.varied import drawn_in, known_settings, restarted
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError, unknown

Observations = dict[str, Array]
Infos = dict[str, dict[str, Any]]


class SatCacheEnv(ParallelEnv):
    """A scenario as a PettingZoo `ParallelEnv`. `satcache_env.make` builds one.

    An observation is a flat float32 array of `candidates` rows of `feature_names`. An action is a score for each row,
    or in leo_routing the index of one. Episodes end by truncation after `max_cycles` steps, and agents never leave.
    """

    def __init__(self, world: World, seed: int | None = None, render_mode: str | None = None) -> None:
        if render_mode not in (None, "rgb_array"):
            raise unknown("render_mode", str(render_mode), ["rgb_array"])
        self.world = world
        self.render_mode = render_mode
        self._painter = Painter()
        self.contract = contract = world.contract
        self.metadata = {
            "name": f"{contract.scenario}_v0",
            "render_modes": ["rgb_array"],
            "render_fps": 5,
            "is_parallelizable": True,
        }
        self.possible_agents = list(contract.agents)
        self.agents: list[str] = []
        self.candidates = contract.candidates
        self.feature_names = contract.feature_names
        self.max_cycles = contract.max_cycles
        self.observation_spaces = {agent: contract.observation_space() for agent in contract.agents}
        self.action_spaces = {agent: contract.action_space() for agent in contract.agents}
        self.state_space = contract.state_space()
        self._first_seed = None if seed is None else checked_seed(seed)
        self.np_random = np.random.default_rng(self._first_seed)  # for wrappers; no world draws from it

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observations, Infos]:
        """Start an episode.

        Args:
            seed: Fixes the world and its demand. With none, the next training seed is used.
            options: Settings for this episode alone. They must leave the agents and the spaces as they are.

        Returns:
            Observations, each [C * D], and infos, both by agent.
        """
        if seed is None and self.world.seed is None:
            seed = self._first_seed
        self.world = restarted(self.world, seed, known_settings(self.contract, options))
        self.agents = list(self.possible_agents)
        self.max_cycles = self.world.max_cycles
        self.np_random = np.random.default_rng(derived_seed("wrappers", checked_seed(self.world.seed)))
        return self._observations(), self._infos()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Apply the actions, serve the next requests, and observe.

        Args:
            actions: One for every agent, by its name: scores [C], a choice, or compact weights [D].

        Returns:
            Observations, rewards, terminations (always false), truncations and infos, each by agent.
        """
        self.world.require_running()
        agents = self.possible_agents
        if not isinstance(actions, Mapping):
            raise SatCacheError(f"actions must be a dict by agent, not {type(actions).__name__}")
        if actions.keys() != self.action_spaces.keys():
            for name in actions.keys() - set(agents):
                raise unknown("agent", str(name), agents)
            raise SatCacheError(f"no action for {', '.join(a for a in agents if a not in actions)}; each needs one")
        rewards = self.world.step([actions[agent] for agent in agents])
        if self.world.done:
            self.agents = []
        return (
            self._observations(),
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, self.world.done),
            self._infos(),
        )

    @property
    def drawn(self) -> dict[str, Any]:
        """The values of the settings that `vary` drew, or that `options` gave, for this episode."""
        return drawn_in(self.world)

    def state(self) -> Array:
        """A float32 summary of the whole world, in `state_space`, for central critics."""
        return self._started().state()

    def edge_index(self) -> Array:
        """The present links between agents, as PyTorch Geometric takes them.

        Returns:
            int64 [2, edge], with both directions listed. Agents are numbered as in `possible_agents`.
        """
        return self._started().edge_index()

    def render(self, *mode: Any, **_: Any) -> Array | None:
        """A picture of the last step, [height, width, 3] uint8. Some libraries pass the mode again; it is ignored."""
        return self._painter.paint(self._started()) if self.render_mode else None

    def metrics(self) -> dict[str, float]:
        """The figures that a benchmark reports, for the episode so far."""
        return self._started().metrics()

    def _started(self) -> World:
        if self.world.seed is None:
            raise SatCacheError("no episode has started; call reset() first")
        return self.world

    def _observations(self) -> Observations:
        return dict(zip(self.possible_agents, self.world.observations.reshape(self.max_num_agents, -1), strict=True))

    def _infos(self) -> Infos:
        infos = self.world.infos.items()
        return {agent: {key: rows[i] for key, rows in infos} for i, agent in enumerate(self.possible_agents)}
