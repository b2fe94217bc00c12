"""What the caching scenarios share beyond the contract: infos, and the central view of items."""

from abc import abstractmethod

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.caches import Caches, Requests, Window, by_candidate, open_window
from satcache_env.core.world import World


class CachingWorld(World):
    """A world whose agents score cached and just-missed items."""

    caches: Caches
    requests: Requests  # of the slot just served
    window: Window
    most_cached: int  # how many places of the window cached items may take
    shared_reward: bool = True  # whether every agent gets the sum of all the shares, or only of its own
    central_reads: tuple[str, ...] = ("held", "describe", "relations")

    def _show(self, earned: Array) -> None:
        """Open the next window and fill in the infos. `earned` is each request's part of the reward."""
        self.window = window = open_window(self.caches, self.requests, self.contract.candidates, self.most_cached)
        self.infos = {  # copies, so that a policy that writes to them cannot corrupt the caches
            "item_ids": window.items.copy(),
            "item_sizes": window.sizes.copy(),
            "valid": (window.items >= 0).view(np.int8),  # not "action_mask": libraries would apply that to the Box
            "reward_shares": by_candidate(earned, self.requests, window, self.caches.scratch),
            "room": window.room.copy(),
        }

    def held(self, items: Array) -> Array:
        """Which agents hold each of these items: [item, agent] bool."""
        octets = self.caches.holders[items].astype("<u8", copy=False).view(np.uint8)
        return np.unpackbits(octets, axis=1, count=len(self.contract.agents), bitorder="little").view(bool)

    @abstractmethod
    def describe(self, items: Array) -> tuple[Array, Array]:
        """What a central critic sees of these items, from past requests alone.

        Returns features [item, agent, F] in [0, 1], and stakes [item, agent]: roughly the reward that an agent's
        users would earn in a slot if the item cost nothing to fetch.
        """

    @abstractmethod
    def relations(self) -> Array:
        """How each agent's users stand to each cache: [agent, holder, R] float32 in [0, 1]."""
