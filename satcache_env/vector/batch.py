"""Several worlds as one, for a learner that steps them together and updates on all of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.world import World
from satcache_env.vector.shard import Shard, fields


class WorldBatch:
    """It has the agents of all its worlds, world after world, and is stepped as one world is.

    Its episode ends with the first of theirs. That only truncates the others, as every episode is truncated.

    Attributes:
        contract: That of one world.
        observations: float32 [world * agent, C, D].
        infos: Arrays of [world * agent, ...], by name.
    """

    def __init__(self, worlds: Sequence[World]) -> None:
        self.shard = Shard(worlds)
        self.worlds = self.shard.worlds
        self.contract = worlds[0].contract

    def reset(self, seeds: Sequence[int]) -> None:
        self.shard.reset(seeds, [{}] * len(seeds))
        self.contract = self.worlds[0].contract
        self.seed = seeds[0]
        self.cycle = 0
        self.max_cycles = min(world.max_cycles for world in self.worlds)
        out = self._blank()
        self.shard.show(out)
        self._hand_out(out)

    @property
    def done(self) -> bool:
        return self.cycle >= self.max_cycles

    def step(self, actions: Any) -> Array:
        """From actions [world * agent, ...] to rewards [world * agent]."""
        self.worlds[0].require_running()
        by_world = len(self.worlds), len(self.contract.agents)
        checked = self.contract.checked_batch(np.reshape(actions, (*by_world, *np.shape(actions)[1:])))
        out = self._blank()
        rewards = np.empty(by_world)
        self.shard.step(checked, out | {"rewards": rewards, "truncations": np.empty(by_world, bool)})
        self.last_actions = _joined(checked)
        self.cycle += 1
        self._hand_out(out)
        return _joined(rewards)

    def state(self) -> Array:
        """[world, S]"""
        return np.array([world.state() for world in self.worlds])

    def edge_index(self) -> Array:
        """No link joins two worlds."""
        agents = len(self.contract.agents)
        return np.hstack([world.edge_index() + number * agents for number, world in enumerate(self.worlds)])

    def _blank(self) -> dict[str, Array]:
        return {key: np.empty((len(self.worlds), *one.shape), one.dtype) for key, one in fields(self.worlds[0]).items()}

    def _hand_out(self, out: dict[str, Array]) -> None:
        self.infos = {key: _joined(values) for key, values in out.items()}
        self.observations = self.infos.pop("observations")


def _joined(values: Array) -> Array:
    return values.reshape(-1, *values.shape[2:])
