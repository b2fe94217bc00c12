"""With `caching=agent`: the rows of items that follow those of the places, and the caches that their scores choose."""

import numpy as np

from satcache_env.caching.store import Caches
from satcache_env.caching.window import empty_window, grouped, keep_best, no_requests, open_window
from satcache_env.core.arrays import Array
from satcache_env.scenarios.uav_relief.features import FEATURES, VALID

ITEM_FEATURES = (
    "item",
    "cached",
    "requests",  # that this UAV has had for it, fading
    "goal_requests",  # those of them that came from the community of its present goal
)
HALF_LIFE_S = 3600
HALF_REQUESTS = 3  # so many show as 0.5
NO_COMMUNITY = -1


class ItemRows:
    """A UAV is shown some of its cached items in turn, and those that it fetched in the last slot."""

    def __init__(self, caches: Caches, rows: int, slot_s: float) -> None:
        self.caches = caches
        self.window = empty_window(len(caches.capacity), rows)
        self.fetched = no_requests(len(caches.capacity))
        self.counts = np.zeros((len(caches.capacity), len(caches.size)))
        self.weight = 1.0  # of a request of now; it grows, so that the counts need not shrink
        self.growth = 2 ** (slot_s / HALF_LIFE_S)
        self.last_community = np.full(self.counts.shape, NO_COMMUNITY, np.int16)

    def keep(self, scores: Array) -> None:
        keep_best(self.caches, self.window, np.ascontiguousarray(scores))

    def note(self, uavs: Array, items: Array, communities: Array, was_fetched: Array) -> None:
        """The requests that reached a UAV in a slot."""
        self.weight *= self.growth
        if self.weight > 1e100:
            self.counts /= self.weight
            self.weight = 1.0
        np.add.at(self.counts, (uavs, items), self.weight)
        self.last_community[uavs, items] = communities
        self.fetched, _ = grouped(uavs[was_fetched], items[was_fetched], self.caches)

    def appended(self, places: Array, goal_communities: Array) -> tuple[Array, dict[str, Array]]:
        """The whole observations and the infos, from the rows of the places [uav, row, feature]."""
        uavs, place_rows, _ = places.shape
        window = self.window
        open_window(self.caches, self.fetched, window.items.shape[1] // 2, window)
        valid = window.items >= 0
        owners = np.arange(uavs)[:, None]
        counts = self.counts[owners, window.items] / self.weight
        requests = counts / (counts + HALF_REQUESTS)
        is_cached = np.arange(window.items.shape[1]) < window.cached[:, None]
        is_for_goal = self.last_community[owners, window.items] == goal_communities[:, None]

        rows = np.zeros((uavs, place_rows + window.items.shape[1], len(FEATURES) + len(ITEM_FEATURES)), np.float32)
        rows[:, :place_rows, : len(FEATURES)] = places
        rows[:, place_rows:, VALID] = valid
        of_items = np.stack([valid, is_cached, requests, requests * is_for_goal], axis=2)
        rows[:, place_rows:, len(FEATURES) :] = of_items * valid[..., None]
        item_ids = np.hstack([np.full((uavs, place_rows), -1, np.int32), window.items])
        return rows, {"item_ids": item_ids, "valid": rows[..., VALID].astype(np.int8)}
