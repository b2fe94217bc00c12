"""The baselines of leo_cdn. Each routes by its own rule only while the setting `routing` is left at `agent`."""

from typing import Any, ClassVar

import numpy as np

from satcache_agents.baselines import classic, simple
from satcache_agents.baselines.rules import as_scores
from satcache_agents.policy import Rule, View, routed
from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.interface import (
    FIRST_HELD,
    FIRST_RATE,
    HALF_DELAY_MS,
    OWN_RATES,
    RATES,
    ROUTES,
    UNITS,
    Simulator,
    log_scales,
    marginal_wait,
    odds,
    rate_of,
)


class NoCache(simple.NoCache):
    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"capacity_items": 0} | routed(contract)


class Random(simple.Random):
    broadcasts = ("offers",)

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        if contract.settings.interface == "discrete":
            return RandomChoice.world_settings(contract)
        return routed(contract)


class RandomChoice(simple.Random):
    """`random` under the discrete interface, whose victims come from the counts. A learner there must beat it."""

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"interface": "discrete", "broadcasts": None}


class Lru(classic.PerRequest):
    caching = "lru"

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"caching": cls.caching} | routed(contract)


class SecondHit(Lru):
    """LRU behind the filter. Its thresholds are settings of the world, for which each preset has tuned values."""

    learns_from = "tuning"
    grid: ClassVar = {
        "admit_misses": (1, 2, 3),
        "admit_copy_misses": (5, 8, 12, 20, 32),
        "admit_thrift": (0, 0.25, 0.5, 2, 4),
        "admit_half_life_s": (3600, 7200, 14_400, 28_800, 57_600),
    }

    def __init__(self, contract: Contract, **thresholds: float) -> None:
        super().__init__(contract)
        self.require_world(contract)

    @staticmethod
    def require_world(contract: Contract) -> None:
        if (contract.settings.caching, contract.settings.admission) != ("lru", "second_hit"):
            raise SatCacheError("this cache runs inside the world; set caching='lru' and admission='second_hit'")

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return super().world_settings(contract) | {"admission": "second_hit"} | arguments


class StarCdn(Lru):
    """After "StarCDN: Moving Content Delivery Networks to Space"."""

    caching = "starcdn"


THRESHOLD = {  # logarithms of what an offered item must be worth above the one that it replaces
    "price": (1.0, 0.4),  # with half a bucket of tokens
    "thrift": (2.0, 0.7),  # how much higher it is with none than with a full bucket
    "fill": (1.0, 0.3),  # for empty space, when half is left
    "patience": (1.0, 0.6),  # how much higher it is when all is left than when none is
}
CACHING = {  # the constants of `TunedRule` that score items
    "rate_now": (0.0, 0.03),
    "rate_2min": (0.02, 0.04),
    "rate_10min": (0.2, 0.1),
    "rate_75min": (0.8, 0.2),
    "rate_day": (0.5, 0.3),
    "near_now": (0.0, 0.02),
    "near_2min": (0.0, 0.03),
    "near_10min": (0.1, 0.06),
    "near_75min": (0.9, 0.25),
    "holder": (0.75, 0.15),  # a holder at no distance would take this much off the satellite's own rates
    "held_in_plane": (2.5, 0.8),  # these three lower the neighbours' rates
    "held_sideways": (2.5, 0.8),
    "held_two_hops": (5.0, 1.6),
    "bytes": (0.2, 0.15),  # the share of an item's worth that grows with its size, as large misses load gateways
    **THRESHOLD,
    "prefetch_load": (0.0, 0.7),  # how much higher they are for a prefetch through a gateway at a load of 1
    "price_by_capacity": (0.0, 0.25),  # the powers of the cache's size and of its write limit in those thresholds
    "price_by_writes": (0.0, 0.2),
    "fill_by_capacity": (0.0, 0.25),
    "fill_by_writes": (0.0, 0.2),
}


def net_of_threshold(density: Array, view: View, k: dict[str, Any], capacity: int) -> Array:
    """Scores from each item's worth for its size. Writes are scarce, so offered items have a threshold taken off."""
    empty = view.feature("empty")
    free = empty * (capacity * UNITS) + 0.01 >= view.infos["item_sizes"]
    paid = k["price"] + k["thrift"] * (0.5 - view.feature("tokens"))
    threshold = np.exp(np.where(free, k["fill"] + k["patience"] * (empty - 0.5), paid))
    return as_scores(density - threshold * (1 - view.feature("cached")), view)


def gateway_features(view: View, contract: Contract) -> dict[str, Array]:
    """By name, each [satellite, route]."""
    by_feature = np.moveaxis(view.observations[:, :ROUTES], 2, 0).copy()
    return dict(zip(contract.feature_names, by_feature, strict=True))


class TunedRule(Rule):
    """An item is worth its forecast rates, here and at the neighbours, each discounted for the holders near by.

    Gateways are weighed by a softmax over distance and queueing cost, which leans toward the last minute's split.
    """

    constants: ClassVar = {
        **CACHING,
        "load_last": (0.0, 0.05),
        "load_mid": (0.1, 0.1),
        "load_slow": (0.9, 0.15),
        "highest_load": (0.85, 0.05),  # above it, the cost of a gateway rises only by `overload` ms for each 1%
        "overload": (3.0, 1.5),
        "softness": (2.4, 0.4),  # log ms
        "inertia": (0.3, 0.2),
        "floor": (-3.0, 0.7),  # log of the share that a gateway is taken to have had at least
    }

    def act(self, view: View) -> Array:
        scores = self.item_scores(view)
        scores[:, :ROUTES] = self.split(gateway_features(view, self.contract), self.hearing(view))
        return scores

    def item_scores(self, view: View) -> Array:
        k = self.k
        size = odds(view.feature("size"))
        rates = rate_of(view.observations[..., FIRST_RATE:FIRST_HELD]).reshape(-1, len(RATES))
        own, near = (
            (rates[:, part] @ np.array([k[name] for name in RATES[part]], np.float32)).reshape(size.shape)
            for part in (slice(len(OWN_RATES)), slice(len(OWN_RATES), None))
        )
        crowded = sum(k[name] * view.feature(name) for name in ("held_in_plane", "held_sideways", "held_two_hops"))
        unserved = 1 - k["holder"] * np.minimum(1.5 * (1 - view.feature("holder_delay")), 1)
        worth = (
            250 * (own * unserved + near * np.exp(-crowded)) * (1 + k["bytes"] * (size - 1)) / np.maximum(size, 0.01)
        )
        size_scale, write_scale = log_scales(self.contract.settings)
        price = k["price"] + k["price_by_capacity"] * size_scale + k["price_by_writes"] * write_scale
        fill = k["fill"] + k["fill_by_capacity"] * size_scale + k["fill_by_writes"] * write_scale
        from_ground = view.feature("prefetch") * (view.feature("holder_delay") == 1)
        nearest_load = np.minimum(odds(view.feature("load_last")[:, :1]), 1)
        surcharge = k["prefetch_load"] * from_ground * nearest_load
        thresholds = k | {"price": price + surcharge, "fill": fill + surcharge}
        return net_of_threshold(worth, view, thresholds, self.contract.settings.capacity_items)

    def hearing(self, view: View) -> Any:
        """Whose messages reach whom, for a rule that sends any."""

    def split(self, seen: dict[str, Array], hearing: Any) -> Array:
        """Weights [satellite, route], from the features of the gateway rows."""
        k = self.k
        load = np.maximum(sum(k[name] * odds(seen[name]) for name in ("load_last", "load_mid", "load_slow")), 0)
        cost = self.contract.settings.queueing_ms * marginal_wait(np.minimum(load, k["highest_load"]))
        cost += 100 * k["overload"] * np.maximum(load - k["highest_load"], 0) + HALF_DELAY_MS * odds(seen["distance"])
        logits = k["inertia"] * np.log(seen["last_share"] + np.exp(k["floor"])) - cost / np.exp(k["softness"])
        return np.exp(logits - logits.max(axis=1, keepdims=True)) * seen["valid"]


class Planner(Rule):
    """Each item's exact saving to the team, given the other copies, under true popularity along the ground track."""

    knows = "oracle"
    constants: ClassVar = {
        "now": (0.0, 0.03),  # the weights of the forecasts
        "in_2min": (0.0, 0.04),
        "in_10min": (0.15, 0.08),
        "in_75min": (0.85, 0.15),
        "in_a_day": (0.3, 0.2),
        "queueing": (10.0, 8.0),  # ms that a miss waits
        "burden": (10.0, 8.0),  # ms that a miss of mean size makes the others wait
        **THRESHOLD,
    }

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return routed(contract, "optimal")

    def expected(self, world: Simulator) -> Array:
        """[satellite, region]: the requests a slot to plan for."""
        weights = np.maximum([self.k[name] for name in ("now", "in_2min", "in_10min", "in_75min", "in_a_day")], 0)
        return np.einsum("h,shr->sr", weights, world.forecast)

    def ground_ms(self, world: Simulator, now_ms: Array) -> Array:
        """A satellite that is far from any gateway now will be near one when it has users: plan for their mean."""
        return np.full(len(now_ms), np.average(now_ms, weights=world.forecast[:, 0].sum(axis=1) + 1e-9))

    def act(self, view: View) -> Array:
        world: Simulator = view.oracle
        ids = view.infos["item_ids"]
        sizes = view.infos["item_sizes"]
        k = self.k
        can_write = world.largest_write() > 0
        satellite, row = np.nonzero((ids >= 0) & can_write[:, None])
        demand, shares = world.true_demand(self.expected(world), ids[satellite, row])
        ground_ms = self.ground_ms(world, world.miss_ms)
        miss_ms = np.column_stack([ground_ms + k["queueing"], np.full(len(ids), k["burden"] / UNITS)])
        saved = world.savings_under(demand, shares, ground_ms, miss_ms, satellite, ids[satellite, row])
        density = np.zeros(ids.shape)
        density[satellite, row] = (
            (225 / self.contract.settings.slot_s) * saved.sum(axis=1) * UNITS / sizes[satellite, row]
        )  # so that it is near 1, as the rule's is
        return net_of_threshold(density, view, k, self.contract.settings.capacity_items)


class MyopicPlanner(Planner):
    """The same planner, for the coming slot alone."""

    constants: ClassVar = {"queueing": (10.0, 8.0), "burden": (10.0, 8.0), **THRESHOLD, "price": (2.0, 0.4)}

    def expected(self, world: Simulator) -> Array:
        return world.forecast[:, 0].astype(float)

    def ground_ms(self, world: Simulator, now_ms: Array) -> Array:
        return now_ms
