"""What central policies, oracles and learners from the simulator may ask of the world. None of it changes anything."""

from operator import attrgetter
from typing import Any

import numpy as np

from satcache_env.caching.store import Caches, holder_table, largest_write
from satcache_env.core.arrays import Array
from satcache_env.core.world import World
from satcache_env.scenarios.leo_cdn import central, traffic
from satcache_env.scenarios.leo_cdn.broadcasts import Reports
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.marginal import marginal_savings
from satcache_env.scenarios.leo_cdn.observer import Observer
from satcache_env.scenarios.leo_cdn.scene import Scene


def _shortcut(path: str) -> Any:
    return property(attrgetter(path), doc=f"`{path}`")


class Queries(World):
    config: Config
    capacities: traffic.Capacities
    reward_per_ms: float
    scene: Scene
    caches: Caches
    observer: Observer
    missed_by_city: Reports

    network = _shortcut("scene.now.network")
    working = _shortcut("scene.now.working")
    ground_ms = _shortcut("scene.now.ground_ms")
    miss_ms = _shortcut("scene.now.miss_ms")
    forecast = _shortcut("scene.forecast")
    counts = _shortcut("scene.counts")
    audience = _shortcut("scene.audience")
    loads = _shortcut("delivery.known_loads")
    items = _shortcut("observer.items")

    def held(self, items: Array) -> Array:
        """[item, satellite]"""
        return holder_table(self.caches.holders[items], len(self.turn))

    def sizes(self, items: Array) -> Array:
        return self.caches.size[items]

    def largest_write(self) -> Array:
        """[satellite]: the size of the largest item that the write limit lets it store now."""
        return largest_write(self.caches)

    def cached(self) -> Array:
        return central.cached(self.caches)

    def space(self) -> central.Space:
        return central.space(self.config, self.caches)

    def links(self) -> central.Links:
        return central.links(self.scene.now)

    def backbone(self) -> central.Backbone:
        return central.backbone(self.scene.now, self.capacities)

    def city_misses(self) -> Array:
        """[city]: the size that its requests fetched through gateways in a slot, known as late as the loads."""
        return self.missed_by_city.known()

    def forecasts(self) -> Array:
        """[satellite, horizon, region]: see `Constellation.forecast`."""
        return self.scene.forecast.copy()

    def known_items(self) -> central.KnownItems:
        return central.known_items(self.scene.counts, self.caches)

    def describe(self, items: Array) -> Array:
        """The features [satellite, row, feature] that the satellites would see with `items` in their item rows."""
        return self.observer.describe(items)

    def marginal_savings(self, satellites: Array, items: Array) -> Array:
        """The ms that each satellite would save in the coming slot by holding the matching item, by the known counts.

        [pair, 2]: on its own users' requests, and on its neighbours'. Under the team's reward, a miss also counts the
        wait that it causes others.
        """
        config = self.config
        now = self.scene.now
        load = np.minimum(self.loads.smoothed[1], traffic.KNEE)[now.network.routes.gateway[:, 0]]
        wait = traffic.wait(load)
        burden_ms = config.queueing_ms * (traffic.marginal_wait(load) - wait) / UNITS
        if config.reward == "own":
            burden_ms[:] = 0
        return marginal_savings(
            holders=self.caches.holders,
            near=now.network.near,
            ground_ms=now.miss_ms,
            miss_ms=np.column_stack([now.miss_ms + config.queueing_ms * wait, burden_ms]),
            demand=now.moment.expected,
            shares=self.counts.shares(items),
            satellites=satellites,
            items=items,
            sizes=self.sizes(items),
        )

    def marginal_rewards_of(self, agents: Array, items: Array) -> Array:
        """`marginal_savings` as the team's reward."""
        return self.marginal_savings(agents, items).sum(axis=1) * self.reward_per_ms

    def true_demand(self, expected: Array, items: Array) -> tuple[Array, Array]:
        """For oracles: requests a slot [satellite, group] and shares [item, group], whose products are true rates.

        `expected` is requests by region, as in `forecast`. A trace has no true rates, so its counts stand in for them.
        """
        catalogues = self.audience.catalogues
        if catalogues is None:
            return expected, self.counts.shares(items)
        demand = self.audience.true_demand(expected)
        shares = np.zeros((len(items), demand.shape[1]))
        shares[np.arange(len(items)), catalogues.home[items]] = catalogues.chance[items]
        return demand, shares
