"""The best readable rule that we have found with `graph`'s inputs and rounds of messages."""

from typing import Any, ClassVar

import numpy as np

from satcache_agents.baselines.cdn import CACHING, SecondHit, TunedRule
from satcache_agents.flooding import Hearing, plans_in_a_message, who_hears
from satcache_agents.policy import NUMBER_BYTES, View
from satcache_env import Contract, SatCacheError
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.interface import (
    HALF_DELAY_MS,
    HALF_HOPS,
    HALF_OWN_LOAD,
    ROUTE_FEATURES,
    ROUTES,
    odds,
)

OWN_LOADS = ("expected_load", "miss_load_fast", "miss_load_slow", "own_load")
OLD_LOADS = ("load_last", "load_mid", "load_slow")
PLAN_BYTES = (1 + 2 * ROUTES) * NUMBER_BYTES  # a satellite's name, and for each route its gateway and its traffic
ROUTING = {
    "expected_load": (0.08, 0.04),  # these four add up to the traffic that a satellite plans for
    "miss_load_fast": (0.7, 0.15),
    "miss_load_slow": (0.33, 0.15),
    "own_load": (0.45, 0.1),
    "own_plan": (0.5, 0.25),  # a gateway's load is taken to be this much of the satellite's own plan for it,
    "heard_plans": (1.25, 0.15),  # this much of the plans that it has heard,
    "load_last": (0.3, 0.1),  # and these shares of the old loads that were broadcast
    "load_mid": (0.2, 0.1),
    "load_slow": (0.6, 0.15),
    "linear_ms": (54.0, 10.0),  # the cost of a gateway, by its load
    "square_ms": (7.0, 4.0),
    "hop_ms": (-2.0, 1.5),
    "first_softness": (3.5, 0.3),  # log ms
    "softness": (2.8, 0.2),
    "inertia": (0.8, 0.08),  # how much of its preferences a satellite keeps from round to round
    "last_share": (0.0, 0.2),  # how far the first plan leans toward the last minute's split
}


class GossipRule(TunedRule):
    """It caches as `tuned_rule` does. Each satellite floods its plan: the traffic that it will send to each gateway.

    In a round every plan travels one link further. A satellite adds up the newest plans that it has heard for each of
    its gateways, moves its own traffic away from the dear ones, and sends its new plan.
    """

    knows = "neighbours"
    constants: ClassVar = {**CACHING, **ROUTING}

    def __init__(self, contract: Contract, **constants: float) -> None:
        super().__init__(contract, **constants)
        if not set(ROUTE_FEATURES) <= set(contract.feature_names):
            raise SatCacheError(f"gossip_rule needs a world with features={','.join(ROUTE_FEATURES)}")
        self.rounds: int = contract.settings.message_rounds
        routes_itself = contract.settings.routing_rule == "agent"
        self.message_bytes = PLAN_BYTES * plans_in_a_message(self.rounds) if routes_itself else 0

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return {"features": tuple(dict.fromkeys((*contract.settings.features, *ROUTE_FEATURES)))}

    def hearing(self, view: View) -> Hearing:
        return who_hears(view.edge_index, view.feature("gateway_id")[:, :ROUTES], self.rounds)

    def split(self, seen: dict[str, Array], hearing: Hearing) -> Array:
        k = self.k
        traffic = np.maximum(HALF_OWN_LOAD * sum(k[name] * odds(seen[name]) for name in OWN_LOADS), 0)
        old_load = np.sum([k[name] * odds(seen[name]) for name in OLD_LOADS], axis=0)
        way_ms = HALF_DELAY_MS * odds(seen["distance"]) + k["hop_ms"] * HALF_HOPS * odds(seen["route_hops"])

        def cost_ms(load: Array) -> Array:
            load = np.maximum(load, 0)
            return way_ms + k["linear_ms"] * load + k["square_ms"] * load**2

        preference = k["last_share"] * seen["last_share"] - cost_ms(old_load) / np.exp(k["first_softness"])
        plans = np.zeros((self.rounds, traffic.size))  # as they were sent in each round
        for sent in range(self.rounds):
            plan = _softmax(preference, seen["valid"]) * traffic
            plans[sent] = plan.ravel()
            heard = _newest_plans(plans[: sent + 1], hearing).reshape(plan.shape)
            load = old_load + k["own_plan"] * plan + k["heard_plans"] * heard
            preference = k["inertia"] * preference - cost_ms(load) / np.exp(k["softness"])
        return _softmax(preference, seen["valid"])


class GossipLru(GossipRule):
    """`second_hit`'s caches, which need no forecast of any item, with `gossip_rule`'s routing."""

    broadcasts = ("loads",)
    constants: ClassVar = ROUTING

    def __init__(self, contract: Contract, **constants: float) -> None:
        super().__init__(contract, **constants)
        SecondHit.require_world(contract)

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        return super().world_settings(contract) | {"caching": "lru", "admission": "second_hit"}

    def item_scores(self, view: View) -> Array:
        return np.zeros((len(self.contract.agents), self.contract.candidates), np.float32)


def _softmax(preference: Array, valid: Array) -> Array:
    preference = np.where(valid > 0, preference, -1e30)
    weights = np.exp(preference - preference.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


@compiled
def _newest_plans(plans: Array, hearing: Hearing) -> Array:
    """[route]: the sum of the others' traffic to its gateway, by the plans [round, route] that have arrived."""
    heard = np.zeros(plans.shape[1])
    for pair, links in enumerate(hearing.links):
        if links <= len(plans):
            heard[hearing.receiver[pair]] += plans[len(plans) - links, hearing.sender[pair]]
    return heard
