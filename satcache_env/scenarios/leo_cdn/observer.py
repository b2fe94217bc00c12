"""What the satellites see between two slots. Each part is worked out only if someone reads it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from satcache_env.caching.store import Caches, free_space
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn import window
from satcache_env.scenarios.leo_cdn.broadcasts import GatewayLoads, TopItems
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.constellation import HORIZONS_MIN
from satcache_env.scenarios.leo_cdn.delivery import Routed, Served
from satcache_env.scenarios.leo_cdn.features import FEATURES, LocalState, observe_gateways, observe_items
from satcache_env.scenarios.leo_cdn.network import ROUTES
from satcache_env.scenarios.leo_cdn.scene import Scene
from satcache_env.scenarios.leo_cdn.stores import allowance

IN_10_MIN = HORIZONS_MIN.index(10)
IN_75_MIN = HORIZONS_MIN.index(75)


@dataclass
class Observer:
    """It holds until the caches or the scene next change."""

    config: Config
    rows: window.Rows
    scene: Scene
    caches: Caches
    top: TopItems
    loads: GatewayLoads
    routed: tuple[Routed, ...]  # the slots of the last minute
    cached_items: Array  # [satellite, row], with only the rows of cached items filled
    served: Served | None  # the last slot
    earned: Array  # [request]: its rewards

    @cached_property
    def items(self) -> Array:
        """[satellite, row]: the item in each row, or -1."""
        items = self.cached_items
        if self.served:
            window.show_missed(self.caches.holders, self.rows, self._receivers, self.served.slot.item, items)
            if "offers" in self.config.broadcasts:
                self._show_prefetch_rows(items)
        return items

    @cached_property
    def local_state(self) -> LocalState:
        now = self.scene.now
        satellites = len(now.ground_ms)
        routed = self.routed or [
            Routed(now.network.routes.gateway, np.zeros((satellites, ROUTES)), np.zeros(satellites))
        ]
        gateways, splits, ground = zip(*routed, strict=True)
        _, bucket = allowance(self.config)
        return LocalState(
            tokens=np.maximum(self.caches.tokens, 0) / (bucket or 1),
            empty=free_space(self.caches) / max(self.config.capacity_items * UNITS, 1),
            ground_ms=now.ground_ms,
            last_gateways=np.hstack(gateways),
            last_split=np.hstack(splits) / len(routed),
            last_ground=np.mean(ground, axis=0),
        )

    def describe(self, items: Array) -> Array:
        """The features [satellite, row, feature] that the satellites would see with `items` in their item rows."""
        scene = self.scene
        caches = self.caches
        weights = scene.rate_weights
        if "counts" not in self.config.broadcasts:
            weights = np.zeros_like(weights)
        near = scene.now.network.near
        out = np.zeros((*items.shape, len(FEATURES)), np.float32)
        counts = scene.counts.table
        observe_items(self.rows, items, caches.size, caches.holders, counts, weights, near, self.local_state, out)
        return out

    def observations(self, gateway_rates: Array) -> Array:
        loads = self.loads.smoothed
        if "loads" not in self.config.broadcasts:
            loads = np.zeros_like(loads)
        observations = self.describe(self.items)
        observe_gateways(self.scene.now.network.routes, loads, gateway_rates, self.local_state, observations)
        return observations

    def infos(self) -> dict[str, Array]:
        items = self.items
        valid = items >= 0
        sizes = np.where(valid, self.caches.size[items], 0)
        valid[:, :ROUTES] = self.scene.now.network.routes.gateway >= 0
        shares = np.zeros(items.shape, np.float32)
        if self.served:
            window.by_row(self.earned, self._receivers, self.served.slot.item, items, shares)
        return {
            "item_ids": items.copy(),
            "item_sizes": sizes,
            "valid": valid.view(np.int8),
            "reward_shares": shares,
            "room": self.caches.room.copy(),
        }

    @cached_property
    def _receivers(self) -> Array:
        """[request]: its access satellite, or -1 if it was not served."""
        assert self.served
        return np.where(self.served.fetches.answered, self.served.slot.satellite, -1)

    def _show_prefetch_rows(self, items: Array) -> None:
        """Regions count by the forecasts over 10 and 75 minutes. A satellite with no gateway gets no offers."""
        scene = self.scene
        ahead = scene.forecast[:, IN_10_MIN] + scene.forecast[:, IN_75_MIN]
        ahead[np.isinf(scene.now.ground_ms)] = 0
        region_draws, place_draws = scene.prefetch_draws
        places = window.places_in_list(place_draws, self.top.items.shape[1])
        window.show_prefetch(self.caches.holders, self.rows, ahead, self.top, region_draws, places, items)
