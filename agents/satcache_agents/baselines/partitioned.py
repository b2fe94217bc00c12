"""The strongest simple rival on the ring: a hash gives each item a home, so satellites differ without talking."""

from typing import ClassVar

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.scenarios.soc_video.interface import share


class Partitioned(Policy):
    """Street-wide popularity, times `discount` away from the item's home.

    `zone_weight` mixes in the popularity below the satellite, so that it has the same statistics as the learners.
    """

    grid: ClassVar = {
        "discount": (0.001, 0.003, 0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1),
        "zone_weight": (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1),
    }

    def __init__(self, contract: Contract, discount: float = 0.1, zone_weight: float = 0) -> None:
        super().__init__(contract)
        self.discount = discount
        self.zone_weight = zone_weight

    def act(self, view: View) -> Array:
        ring = len(self.contract.agents)
        street = share(view.feature("rate_street"))
        zone = share(view.feature("zone_here"))
        home = (view.infos["item_ids"].astype(np.int64) * 2654435761 % 2**32 * ring) >> 32  # Knuth's hash
        popularity = (1 - self.zone_weight) * street + self.zone_weight * zone
        return np.minimum(popularity, 1) * np.where(home == np.arange(ring)[:, None], 1, self.discount)
