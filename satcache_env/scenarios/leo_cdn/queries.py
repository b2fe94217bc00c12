"""What central policies, oracles and learners from the simulator may ask of the world. None of it changes anything."""

import copy
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from satcache_env.caching.store import Caches, free_space, holder_table, largest_write
from satcache_env.core.arrays import Array
from satcache_env.core.world import World
from satcache_env.scenarios.leo_cdn import traffic
from satcache_env.scenarios.leo_cdn.broadcasts import Reports
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.congestion import SlotTraffic, slot_traffic
from satcache_env.scenarios.leo_cdn.constellation import InView
from satcache_env.scenarios.leo_cdn.delivery import Served
from satcache_env.scenarios.leo_cdn.marginal import marginal_savings
from satcache_env.scenarios.leo_cdn.network import Routes
from satcache_env.scenarios.leo_cdn.observer import Observer
from satcache_env.scenarios.leo_cdn.scene import Scene
from satcache_env.scenarios.leo_cdn.stores import allowance
from satcache_env.scenarios.leo_cdn.traffic import Capacities


class KnownItems(NamedTuple):
    """The items in the last request counts."""

    ids: Array  # [item], rising
    sizes: Array  # [item]
    counts: Array  # [item, region]: requests a slot, as a fading mean
    shares: Array  # [item, region]: the same, as a share of the region's requests


class Neighbours(NamedTuple):
    """Whom each satellite can ask. Delays are round trips, without queueing."""

    neighbours: Array  # [satellite, neighbour]: those within `directory_hops`, quickest first; then -1
    ms: Array  # [satellite, neighbour]; then infinite
    ground_ms: Array  # [satellite]: what it expects of a miss through the nearest gateway; infinite if it reaches none


class Space(NamedTuple):
    """In the units of item sizes. Each array is [satellite]."""

    capacity: Array
    room: Array  # the empty space
    free: Array  # the part of it that the free first filling still covers
    tokens: Array  # negative for a debt; it may write while they are above 0
    refill: float  # the tokens that a slot adds
    bucket: float  # the most tokens that a satellite can keep


class Backbone(NamedTuple):
    """The ways from the cities to the gateways in the coming slot."""

    in_view: InView  # the satellites that each city sees
    routes: Routes
    capacities: Capacities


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
    served: Served | None  # the last slot

    network = _shortcut("scene.now.network")
    working = _shortcut("scene.now.working")
    ground_ms = _shortcut("scene.now.ground_ms")
    miss_ms = _shortcut("scene.now.miss_ms")
    forecast = _shortcut("scene.forecast")
    counts = _shortcut("scene.counts")
    audience = _shortcut("scene.audience")
    loads = _shortcut("delivery.known_loads")
    items = _shortcut("observer.items")
    local_state = _shortcut("observer.local_state")

    def held(self, items: Array) -> Array:
        """[item, satellite]"""
        return holder_table(self.caches.holders[items], len(self.contract.agents))

    def sizes(self, items: Array) -> Array:
        return self.caches.size[items]

    def largest_write(self) -> Array:
        """[satellite]: the size of the largest item that the write limit lets it store now."""
        return largest_write(self.caches)

    def paid_writes(self) -> Array:
        """[satellite]: the size that it has written for tokens in this episode."""
        return self.caches.paid.copy()

    def living(self) -> Array:
        """[satellite]: whether it works."""
        return ~self.scene.constellation.dead

    def last_traffic(self) -> SlotTraffic:
        assert self.served
        return slot_traffic(self.served, self.caches.size)

    def cached(self) -> Array:
        """[satellite, k]: the items that each holds, padded with -1."""
        filled = self.caches.filled
        stored = self.caches.stored[:, : filled.max()]
        return np.where(np.arange(stored.shape[1]) < filled[:, None], stored, -1)

    def space(self) -> Space:
        caches = self.caches
        refill, bucket = allowance(self.config)
        return Space(
            caches.capacity.copy(), caches.room.copy(), free_space(caches), caches.tokens.copy(), refill, bucket
        )

    def links(self) -> Neighbours:
        near = self.network.near
        exists = np.arange(near.ms.shape[1]) < near.found[:, None]
        return Neighbours(
            np.where(exists, near.satellite, -1), np.where(exists, near.ms, np.inf), self.ground_ms.copy()
        )

    def backbone(self) -> Backbone:
        return copy.deepcopy(Backbone(self.scene.now.moment.view, self.network.routes, self.capacities))

    def city_misses(self) -> Array:
        """[city]: the size that its requests fetched through gateways in a slot, known as late as the loads."""
        return self.missed_by_city.known()

    def forecasts(self) -> Array:
        """[satellite, horizon, region]: see `Constellation.forecast`."""
        return self.scene.forecast.copy()

    def known_items(self) -> KnownItems:
        counts = self.counts
        ids = np.flatnonzero(counts.table[:-1] @ np.ones(counts.table.shape[1], np.float32))
        a_slot = counts.table[ids] * (counts.decay.scale / counts.period)
        return KnownItems(ids, self.caches.size[ids], a_slot, counts.shares(ids))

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
        miss_ms = np.column_stack([now.miss_ms + config.queueing_ms * wait, burden_ms])
        shares = self.counts.shares(items)
        return self.savings_under(now.moment.expected, shares, now.miss_ms, miss_ms, satellites, items)

    def savings_under(
        self, demand: Array, shares: Array, ground_ms: Array, miss_ms: Array, satellites: Array, items: Array
    ) -> Array:
        """`marginal_savings` with any demand and any costs of a miss, in the forms that marginal.py describes."""
        pairs = satellites, items, self.sizes(items)
        return marginal_savings(self.caches.holders, self.network.near, ground_ms, miss_ms, demand, shares, *pairs)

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
