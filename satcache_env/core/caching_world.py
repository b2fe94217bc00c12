"""What the scenarios that cache whole items share: the window, and the infos about it."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.caches import Caches, Requests, Window, by_candidate, open_window
from satcache_env.core.item_world import ItemWorld


class CachingWorld(ItemWorld):
    """A world whose agents score cached items and a few others."""

    caches: Caches
    requests: Requests  # of the slot just served
    window: Window
    most_cached: int  # how many places of the window cached items may take

    def _show(self, earned: Array, offered: Requests | None = None) -> None:
        """Open the next window, on what was `offered` or else just missed. `earned` is each request's reward."""
        offered = offered or self.requests
        self.window = window = open_window(self.caches, offered, self.contract.candidates, self.most_cached)
        self.infos = {  # copies, so that a policy that writes to them cannot corrupt the caches
            "item_ids": window.items.copy(),
            "item_sizes": window.sizes.copy(),
            "valid": (window.items >= 0).view(np.int8),  # not "action_mask": libraries would apply that to the Box
            "reward_shares": by_candidate(earned, self.requests, window, self.caches.scratch),
            "room": window.room.copy(),
        }

    def held(self, items: Array) -> Array:
        octets = self.caches.holders[items].astype("<u8", copy=False).view(np.uint8)
        return np.unpackbits(octets, axis=1, count=len(self.contract.agents), bitorder="little").view(bool)

    def sizes(self, items: Array) -> Array:
        return self.caches.size[items]

    def rows(self, items: Array, asked: Array) -> Array:
        """The place among `items` of each of `asked`, or -1."""
        scratch = self.caches.scratch
        scratch[items] = np.arange(1, len(items) + 1)
        rows = scratch[asked] - 1
        scratch[items] = 0
        return rows
