"""Rollouts for uav_relief, as in Bertsekas, "Multiagent Reinforcement Learning: Rollout and Policy Iteration".

One UAV after another tries its likeliest goals. Each try runs the expected future, in which a UAV keeps its order for
a while and then follows `tuned_rule`. Orders stand from one step to the next, unless a better one is found.
"""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from satcache_agents.baselines.steering import Steering, SteeringRule, score_rows
from satcache_agents.policy import Knows, View
from satcache_agents.registry import tuned
from satcache_env import Array, Contract
from satcache_env.kernels.jit import compiled, plain_or_compiled
from satcache_env.scenarios.uav_relief.interface import (
    FEATURES,
    Fleet,
    Outlook,
    is_steerable,
    observe_ahead,
    step_ahead,
)

NO_ORDER = -1
FEATURE_COUNT = len(FEATURES)


class Search(NamedTuple):
    terms: tuple[Array, Array]  # the rule's
    discount: float  # of each slot
    charge_worth: float  # of a full battery at the horizon, in the team's reward
    stay_slots: int  # for which an order holds once the UAV has arrived
    tries: int  # crowds, beside the best pad and the rule itself
    margin: float  # by which a new order must be better


class Orders(NamedTuple):
    """Each is [uav]."""

    goal: Array  # or NO_ORDER
    slots: Array  # for which it still holds


class Controller(Steering):
    """It pools the UAVs' sightings, and knows no more than that."""

    knows: Knows = "central"
    grid: ClassVar = {
        "horizon_s": (300, 600, 900, 1200, 1800),
        "patience_s": (120, 200, 300, 450, 900),
        "charge_worth_s": (0, 50, 100, 200, 400),
        "stay_s": (0, 60, 120),
        "margin_s": (0, 2, 5, 15, 40),
    }

    def __init__(
        self,
        contract: Contract,
        horizon_s: float = 900,
        patience_s: float = 300,
        charge_worth_s: float = 50,
        stay_s: float = 0,
        margin_s: float = 5,
        tries: int = 5,
    ) -> None:
        """A worth or a margin is the time for which one UAV would have to serve its share of the demand."""
        super().__init__(contract)
        slot_s = contract.settings.slot_s
        rule = SteeringRule(contract, **tuned(contract.scenario, contract.preset, "tuned_rule"))
        self.slots = math.ceil(horizon_s / slot_s)
        share = 1 / (len(contract.agents) * slot_s)
        self.search = Search(
            rule.terms,
            math.exp(-slot_s / patience_s),
            charge_worth_s * share,
            math.ceil(stay_s / slot_s),
            int(tries),
            margin_s * share,
        )

    def reset(self, seed: int) -> None:
        uavs = len(self.contract.agents)
        self.orders = Orders(np.full(uavs, NO_ORDER), np.zeros(uavs, np.int64))

    def outlook(self, view: View) -> Outlook:
        return view.central.outlook(self.slots)

    def goals(self, view: View, places: Array) -> Array:
        goals = _improve(self.outlook(view), self.search, self.orders)
        self.orders.slots[:] -= 1
        return goals


class Planner(Controller):
    """It knows each crowd's true demand now, but nothing of the future."""

    knows = "oracle"

    def outlook(self, view: View) -> Outlook:
        return view.oracle.true_outlook(self.slots)


@compiled
def _improve(outlook: Outlook, search: Search, orders: Orders) -> Array:
    """Change `orders` for the better, and return the goals of the coming slot."""
    model = outlook.model
    uavs = outlook.fleet.uavs
    places_m = outlook.places_m[0]
    rows = np.empty((len(uavs), len(places_m), FEATURE_COUNT), np.float32)
    scores = np.empty((len(uavs), len(places_m)))
    observe_ahead(outlook, outlook.fleet, 0, rows)
    score_rows(search.terms, rows, scores)

    best = _rollout(outlook, search, orders, rows)
    for number, uav in enumerate(uavs):
        if not is_steerable(model, uav, outlook.first_tick * model.tick_s):
            continue
        likeliest = np.argsort(-scores[number, : model.crowds])[: search.tries]
        pad = model.crowds + scores[number, model.crowds :].argmax()
        kept = orders.goal[number], orders.slots[number]
        for goal in np.append(np.array([NO_ORDER, pad]), likeliest):
            away_m = math.hypot(places_m[goal, 0] - uav.x, places_m[goal, 1] - uav.y)
            flight_slots = math.ceil(away_m / (model.speed_mps * model.ticks * model.tick_s))
            orders.goal[number] = goal
            orders.slots[number] = max(flight_slots + (search.stay_slots if goal < model.crowds else 0), 1)
            value = _rollout(outlook, search, orders, rows)
            if value > best + search.margin:
                best = value
                kept = orders.goal[number], orders.slots[number]
        orders.goal[number], orders.slots[number] = kept

    goals = np.empty(len(uavs), np.int64)
    _choose(orders, scores, 0, goals)
    return goals


@compiled
def _rollout(outlook: Outlook, search: Search, orders: Orders, rows: Array) -> float:
    """The discounted reward up to the horizon, and the worth of the charge that is left."""
    fleet = Fleet(outlook.fleet.uavs.copy(), outlook.fleet.pad_free_s.copy())
    scores = np.empty(rows.shape[:2])
    goals = np.empty(len(rows), np.int64)
    value = 0.0
    weight = 1.0
    for ahead in range(len(outlook.demand_mbps)):
        observe_ahead(outlook, fleet, ahead, rows)
        score_rows(search.terms, rows, scores)
        _choose(orders, scores, ahead, goals)
        value += weight * step_ahead(outlook, fleet, goals, ahead)
        weight *= search.discount
    for uav in fleet.uavs:
        charge = 1.0 if uav.landed else uav.charge_wh / outlook.model.battery_wh
        value += weight * search.charge_worth * charge
    return value


@plain_or_compiled
def _choose(orders: Orders, scores: Array, ahead: int, goals: Array) -> None:
    """Each UAV's order while that holds, and otherwise the rule's choice."""
    for number in range(len(goals)):
        goals[number] = orders.goal[number]
        if orders.goal[number] == NO_ORDER or ahead >= orders.slots[number]:
            goals[number] = 0
            for row in range(scores.shape[1]):
                if scores[number, row] > scores[number, goals[number]]:
                    goals[number] = row
