"""What the scenarios that cache whole items share: the window, and the infos about it."""

import numpy as np

from satcache_env.core.arrays import Array, compiled
from satcache_env.core.caches import Caches, Requests, Window, by_candidate, open_window
from satcache_env.core.item_world import ItemWorld

INFOS = ("item_ids", "item_sizes", "valid", "reward_shares", "room")  # no "action_mask": libraries would mask the Box


@compiled
def _shown(
    caches: Caches, offered: Requests, served: Requests, earned: Array, candidates: int, most_cached: int
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    """The window, as a plain tuple returns faster, and `INFOS`: copies, so that a policy cannot corrupt the caches."""
    items, sizes, cached, shown, room = window = open_window(caches, offered, candidates, most_cached)
    shares = by_candidate(earned, served, window, caches.scratch)
    infos = items.copy(), sizes.copy(), (items >= 0).view(np.int8), shares, room.copy()
    return (items, sizes, cached, shown, room), infos


class CachingWorld(ItemWorld):
    """A world whose agents score cached items and a few others."""

    caches: Caches
    requests: Requests  # of the slot just served
    window: Window
    most_cached: int  # how many places of the window cached items may take

    def _show(self, earned: Array, offered: Requests | None = None) -> None:
        """Open the next window, on what was `offered` or else just missed. `earned` is each request's reward."""
        offered, candidates = offered or self.requests, self.contract.candidates
        parts, infos = _shown(self.caches, offered, self.requests, earned, candidates, self.most_cached)
        self.window, self.infos = Window(*parts), dict(zip(INFOS, infos, strict=True))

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
