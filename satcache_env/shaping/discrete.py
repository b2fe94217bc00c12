"""The discrete interface of leo_cdn, for methods that value each action, such as DQN, VDN and QMIX.

The first row of an observation stands for storing nothing. The others are the offered items that the write limit allows
now. An action is the index of a row. The victims are the least frequently requested of the cached items on show, by the
broadcast counts, which is sampled LFU. Everything here uses one agent's own observation and tokens alone.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.errors import SatCacheError

NOTHING = 0  # the row, and the action, that stores nothing
OF_THE_SATELLITE = ("tokens", "empty", "ground_delay")  # the features that this row shares with every item's


class Discrete:
    def __init__(self, contract: Contract, world: Any) -> None:
        """`world` is the scenario's own."""
        if "constellation" not in world.offers:
            advice = "its actions are choices already" if contract.action == "choice" else "use interface=compact"
            if contract.action != "choice" and "flight" in world.offers:
                advice = "its actions are choices unless caching=agent"
            raise SatCacheError(f"interface=discrete is for leo_cdn, and not for {contract.scenario}; {advice}")
        self.world = world
        self.cached = slice(world.rows.cached, world.rows.missed)
        self.offered = slice(world.rows.missed, world.rows.end)
        self.frequency = contract.feature_names.index("rate_day")
        self.shared = [contract.feature_names.index(name) for name in OF_THE_SATELLITE]
        self.contract = replace(contract, candidates=1 + world.rows.end - world.rows.missed, action="choice")

    def observe(self, rows: Array) -> tuple[Array, dict[str, Array]]:
        """The observations and infos, from all rows [agent, C, D] of the candidate interface."""
        items = self.world.infos["item_ids"][:, self.offered]
        sizes = self.world.infos["item_sizes"][:, self.offered]
        allowed = (items >= 0) & (sizes <= self.world.largest_write()[:, None])
        nothing = np.zeros_like(rows[:, :1])
        nothing[:, 0, 0] = 1
        nothing[:, 0, self.shared] = rows[..., self.shared].max(axis=1)
        observations = np.concatenate([nothing, rows[:, self.offered] * allowed[..., None]], axis=1)
        infos = {
            "item_ids": np.insert(np.where(allowed, items, -1), NOTHING, -1, axis=1),
            "action_mask": observations[..., 0].astype(np.int8),
            "active": np.ones(len(rows), np.int8),
        }
        return observations, infos

    def scores(self, choices: Array) -> Array:
        """[agent, C]: the chosen item outscores every cached one. A row that is masked stores nothing."""
        rows = self.world.observations
        scores = np.zeros(rows.shape[:2], np.float32)
        scores[:, self.cached] = rows[:, self.cached, self.frequency]
        storing = np.flatnonzero(choices != NOTHING)
        scores[storing, self.offered.start + choices[storing] - 1] = 2
        return scores
