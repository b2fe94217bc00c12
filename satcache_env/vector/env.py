"""Many worlds stepped together, on arrays of [env, agent, ...]."""

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.seeds import checked_seed
from satcache_env.core.settings import count_of
from satcache_env.core.varied import VariedWorld, as_varied, known_settings
from satcache_env.core.world import World
from satcache_env.errors import SatCacheError
from satcache_env.vector.shard import KEEP, Helper, Shard, fields
from satcache_env.vector.shared import SPARE, Pages

WORTH_A_PROCESS = 8000  # candidates in a step, over all of a process's worlds; with fewer, messages cost too much


class VectorEnv:
    """Many worlds that are stepped together. `satcache_env.make_vector` builds one.

    As in Gymnasium, a world whose episode has ended restarts on the next step, which ignores its action.
    """

    def __init__(self, worlds: Sequence[World], workers: int | None = None) -> None:
        self.num_envs = len(worlds)
        self.contract = contract = worlds[0].stated if isinstance(worlds[0], VariedWorld) else worlds[0].contract
        self.possible_agents = list(contract.agents)
        self.candidates = contract.candidates
        self.feature_names = contract.feature_names
        self.max_cycles = contract.max_cycles
        self.single_observation_space = contract.observation_space()
        self.single_action_space = contract.action_space()
        self.state_space = contract.state_space()
        if workers is None:
            cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
            workers = min(cores, len(worlds) * len(contract.agents) * contract.candidates // WORTH_A_PROCESS) or 1
        self.workers = min(count_of("workers", workers), len(worlds)) if os.name == "posix" else 1
        self._rows = [
            slice(*ends) for ends in pairwise(i * len(worlds) // self.workers for i in range(self.workers + 1))
        ]
        self._own = Shard(worlds[self._rows[0]])
        self._waiting = [worlds[rows] for rows in self._rows[1:]]
        self._helpers: list[Helper] = []
        self._row: dict[str, Array] = {}  # one world's arrays, for their shapes
        if worlds[0].seed is not None:
            self._begin()

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorEnv, (self.worlds, self.workers)

    @property
    def worlds(self) -> list[World]:
        """Those that helper processes step are copies."""
        return self._collect("worlds") if self._row else [*self._own.worlds, *(w for own in self._waiting for w in own)]

    def _begin(self) -> None:
        """Once a world has been reset, the shapes of its arrays are known, and helpers can start."""
        agents = len(self.possible_agents)
        self._row = fields(self._own.worlds[0]) | {"rewards": np.zeros(agents), "truncations": np.zeros(agents, bool)}
        if self._waiting:
            actions = self.contract.checked(np.zeros((agents, *(self.single_action_space.shape or ()))))
            row = self._row | {"actions": actions}
            self._pages = Pages({key: ((self.num_envs, *one.shape), one.dtype) for key, one in row.items()})
            self._spare = self._pages.arrays(SPARE)
            shares = zip(self._waiting, self._rows[1:], strict=True)
            self._helpers = [Helper(worlds, self._pages, rows) for worlds, rows in shares]
        self._waiting = []

    def reset(
        self, seed: int | Sequence[int | None] | None = None, mask: Any = None, options: Any = None
    ) -> tuple[Array, dict[str, Array]]:
        """Start new episodes.

        Args:
            seed: One for each env, or a number `n` for n, n + 1, and so on. None goes on to an env's next episode.
            mask: A boolean for each env. Those that it leaves false stay as they are.
            options: Settings for these episodes alone: one dict for all envs, or a list with one for each.

        Returns:
            Observations [env, agent, C * D], and infos, each [env, agent, ...].
        """
        seeds: Sequence[int | None]
        if seed is None:
            seeds = [None] * self.num_envs
        elif isinstance(seed, Sequence | np.ndarray):
            seeds = [None if one is None else checked_seed(one) for one in seed]
        else:
            seeds = range(checked_seed(seed), seed + self.num_envs)
        if len(seeds) != self.num_envs:
            raise SatCacheError(f"{len(seeds)} seeds for {self.num_envs} envs; give one each, or a single number")
        if mask is not None:
            self._require_started()
            if np.shape(mask) != (self.num_envs,) or np.asarray(mask).dtype != bool:
                raise SatCacheError(f"the reset mask must be {self.num_envs} booleans, one for each env")
            seeds = [one if chosen else KEEP for one, chosen in zip(seeds, mask, strict=True)]
        settings = self._episode_settings(options)
        self._own.reset(seeds[self._rows[0]], settings[self._rows[0]])
        if not self._row:
            self._begin()
        for helper, rows in zip(self._helpers, self._rows[1:], strict=True):
            helper.ask("reset", (seeds[rows], settings[rows]))
        out = self._blank(SPARE)
        self._own.show(out)
        observations, _, _, _, infos = self._gather(out, SPARE)
        return observations, infos

    def _episode_settings(self, options: Any) -> list[dict[str, Any]]:
        """Each env's. All are checked before any world is reset."""
        if not isinstance(options, list | tuple):
            options = [options]
        elif len(options) != self.num_envs:
            raise SatCacheError(f"{len(options)} options for {self.num_envs} envs; give one each, or a single dict")
        settings = [known_settings(self.contract, one) for one in options]
        for one in filter(None, settings):
            as_varied(self._own.worlds[0]).world_with(one)
        return settings * (self.num_envs // len(settings))

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
        """Step every world.

        Args:
            actions: Scores [env, agent, C], choices [env, agent], or compact weights [env, agent, D].

        Returns:
            Observations [env, agent, C * D]; rewards, terminations and truncations [env, agent]; and infos.
        """
        if not hasattr(actions, "__len__") or len(actions) != self.num_envs:
            raise SatCacheError(f"actions must be an array of [env, agent, ...] for {self.num_envs} envs")
        self._require_started()
        checked = self.contract.checked_batch(actions)  # all of them, before any world moves
        page = self._pages.free() if self._helpers else SPARE
        for helper, rows in zip(self._helpers, self._rows[1:], strict=True):
            self._spare["actions"][rows] = checked[rows]
            helper.ask("step", page)
        out = self._blank(page)
        self._own.step(checked, out)
        return self._gather(out, page)

    @property
    def drawn(self) -> list[dict[str, Any]]:
        """For each env, the values of the settings that `vary` drew, or that `options` gave, for its episode."""
        return self._collect("drawn")

    def state(self) -> Array:
        return np.stack(self._collect("state"))

    def edge_index(self) -> list[Array]:
        """Each env's links between agents, [2, edge]. Their numbers may differ."""
        return self._collect("edge_index")

    def metrics(self) -> list[dict[str, float]]:
        return self._collect("metrics")

    def close(self) -> None:
        """Stop the helper processes. They also stop when the vector is dropped."""
        for helper in self._helpers:
            helper.close()

    def _require_started(self) -> None:
        if not self._row:
            raise SatCacheError("no episode has started; call reset() first")

    def _blank(self, page: int) -> dict[str, Array]:
        """The arrays to hand out: the page's own, or for the spare one, new ones."""
        if page != SPARE:
            return {key: values for key, values in self._pages.arrays(page).items() if key in self._row}
        return {key: np.empty((self.num_envs, *one.shape), one.dtype) for key, one in self._row.items()}

    def _gather(self, out: dict[str, Array], page: int) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
        for helper, rows in zip(self._helpers, self._rows[1:], strict=True):
            helper.wait()
            if page == SPARE:
                for key, values in out.items():
                    values[rows] = self._spare[key][rows]
        observations, rewards, truncations = (out.pop(key) for key in ("observations", "rewards", "truncations"))
        rewards, truncations = rewards.copy(), truncations.copy()  # callers often keep these, which would hold the page
        return observations.reshape(*rewards.shape, -1), rewards, np.zeros_like(truncations), truncations, out

    def _collect(self, what: str) -> list[Any]:
        self._require_started()
        found = list(self._own.collect(what))
        for helper in self._helpers:
            helper.ask(what)
            found += helper.wait()
        return found
