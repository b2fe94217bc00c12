"""What the scenarios that cache whole items share: the window, and the infos about it."""

import numpy as np

from satcache_env.caching.store import Caches, empty_caches, holder_table
from satcache_env.caching.window import Requests, Window, by_candidate, empty_window, no_requests, open_window
from satcache_env.core.arrays import Array
from satcache_env.core.item_world import ItemWorld
from satcache_env.kernels.jit import compiled

# There is no "action_mask": libraries would apply it to the Box.
INFOS = {"item_ids": np.int32, "item_sizes": np.int32, "valid": np.int8, "reward_shares": np.float32, "room": np.int64}
Infos = tuple[Array, ...]


@compiled
def show(
    caches: Caches, offered: Requests, served: Requests, earned: Array, most_cached: int, window: Window, infos: Infos
) -> None:
    """Open the window, and fill in `INFOS`: copies, so that a policy cannot corrupt the caches."""
    open_window(caches, offered, most_cached, window)
    items, sizes, valid, shares, room = infos
    by_candidate(earned, served, window, caches.scratch, shares)
    for agent in range(len(room)):
        for place in range(items.shape[1]):
            items[agent, place] = window.items[agent, place]
            valid[agent, place] = window.items[agent, place] >= 0
        for place in range(items.shape[1]):
            sizes[agent, place] = window.sizes[agent, place]
        room[agent] = window.room[agent]


class CachingWorld(ItemWorld):
    """A world whose agents score cached items and a few others."""

    offers: tuple[str, ...] = (*ItemWorld.offers, "whole_items")
    caches: Caches
    requests: Requests  # of the slot just served
    window: Window  # each step overwrites it
    most_cached: int  # how many places of the window cached items may take

    def _empty(self, capacity: Array, size: Array, most_items: int) -> None:
        self.caches = empty_caches(capacity, size, most_items)
        self.requests = no_requests(len(capacity))
        self.window = empty_window(len(capacity), self.contract.candidates)

    def _show(self, earned: Array, offered: Requests | None = None) -> None:
        """Open the next window, on what was `offered` or else just missed. `earned` is each request's reward."""
        offered = offered or self.requests
        infos = self._blank_infos()
        show(self.caches, offered, self.requests, earned, self.most_cached, self.window, infos)

    def _blank_infos(self) -> Infos:
        if self._into:
            self.infos = {key: self._into[key] for key in INFOS}
        else:
            shape = self.window.items.shape
            self.infos = {key: np.empty(shape[0] if key == "room" else shape, kind) for key, kind in INFOS.items()}
        return tuple(self.infos.values())

    def held(self, items: Array) -> Array:
        return holder_table(self.caches.holders[items], len(self.contract.agents))

    def difference_rewards(self) -> Array:
        items = np.flatnonzero(self.caches.holders.any(axis=1))
        return (self.marginal_rewards(items) * self.held(items)).sum(axis=0)  # items are served independently

    def sizes(self, items: Array) -> Array:
        return self.caches.size[items]

    def rows(self, items: Array, asked: Array) -> Array:
        """The place among `items` of each of `asked`, or -1."""
        scratch = self.caches.scratch
        scratch[items] = np.arange(1, len(items) + 1)
        rows = scratch[asked] - 1
        scratch[items] = 0
        return rows
