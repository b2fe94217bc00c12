"""Baselines that steer the UAVs of uav_relief."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from satcache_agents.policy import Policy, Rule, View
from satcache_env import Array, Contract
from satcache_env.kernels.jit import compiled_leaf
from satcache_env.scenarios.uav_relief.interface import CLASSIC, FEATURES

PAD = FEATURES.index("pad")
CROWD_WEIGHTS = {  # where tuning starts; the features that are the same in every row cannot tell crowds apart
    "goal": 0.05,
    "distance": -0.3,
    "way_home": 0,
    "spare": 0,
    "size": 0,
    "demand": 0,
    "staleness": 0.02,
    "nearby": 0,
    "unserved": 1,
    "hit_ratio": 0.05,
    "chosen": 0,
    "nearer": -0.1,
    "cover_left": 0,
    "rival": 0.05,
    "wait": 0,
}
PAD_WEIGHTS = {
    "valid": 0.5,
    "goal": 0.1,
    "distance": -0.2,
    "spare": -1.5,
    "chosen": 0,
    "nearer": 0,
    "rival": 0,
    "wait": -0.8,
    "charge": 0,
    "at_stake": 0,
    "others_spare": 0,
    "others_low": -0.3,
    "beam_rate": 0,
    "beam_queue": 0,
}
PRODUCTS = {  # of two features, with whether the term is for pads
    "far_demand": (False, "unserved", "distance"),
    "lasting_demand": (False, "unserved", "spare"),
    "cached_demand": (False, "unserved", "hit_ratio"),
    "great_demand": (False, "unserved", "unserved"),
    "stale_size": (False, "size", "staleness"),
    "covered_demand": (False, "nearby", "cover_left"),
    "homeward": (False, "way_home", "charge"),
    "lonely_goal": (False, "goal", "rival"),
    "far_goal": (False, "goal", "distance"),
    "contested_goal": (False, "goal", "nearer"),
    "busy_goal": (False, "goal", "demand"),
    "cached_nearby": (False, "nearby", "hit_ratio"),
    "lonely_queue": (False, "rival", "beam_queue"),
    "lonely_stale": (False, "rival", "staleness"),
    "far_stale": (False, "staleness", "distance"),
    "taken_for_long": (False, "nearer", "cover_left"),
    "taken_far": (False, "nearer", "distance"),
    "outward": (False, "way_home", "spare"),
    "lasting_crowd": (False, "demand", "spare"),
    "pad_early": (True, "spare", "spare"),
    "pad_near": (True, "spare", "distance"),
    "pad_busy": (True, "spare", "wait"),
    "pad_stagger": (True, "spare", "others_spare"),
}
TERMS = {
    **{name: (False, name, "valid") for name in CROWD_WEIGHTS},
    **{f"pad_{name}": (True, name, "valid") for name in PAD_WEIGHTS},
    **PRODUCTS,
}
TERM = np.dtype([("weight", np.float32), ("first", np.uint8), ("second", np.uint8)], align=True)


class Steering(Policy):
    """A subclass chooses each UAV's goal. Under `caching=agent`, each also keeps its most requested items."""

    @classmethod
    def world_settings(cls, contract: Contract, **arguments: float) -> dict[str, Any]:
        """A classic cache sees every request as it comes, and does better than those scores."""
        return {"caching": CLASSIC} if contract.settings.caching == "agent" else {}

    @abstractmethod
    def goals(self, view: View, places: Array) -> Array:
        """[uav], from the rows of the crowds and the pads [uav, row, feature]."""

    def act(self, view: View) -> Array:
        if self.contract.action == "choice":
            return self.goals(view, view.observations)
        places = self.contract.candidates - self.contract.settings.item_rows
        scores = view.feature("requests").copy()
        scores[np.arange(len(scores)), self.goals(view, np.ascontiguousarray(view.observations[:, :places]))] = 1
        return scores


class Busiest(Steering):
    """It leaves its swaps to the autopilot."""

    def goals(self, view: View, places: Array) -> Array:
        demand, nearer, pad = (places[..., FEATURES.index(name)] for name in ("demand", "nearer", "pad"))
        return (demand - nearer - 2 * pad).argmax(axis=1)


class BusiestNearby(Steering):
    """`Busiest` without the herding: a UAV sets out only for a crowd to which no other is nearer."""

    def goals(self, view: View, places: Array) -> Array:
        names = "demand", "nearer", "pad", "goal", "distance", "rival"
        demand, nearer, pad, goal, distance, rival = (places[..., FEATURES.index(name)] for name in names)
        is_anothers = (rival < distance) & (goal == 0)
        return (demand - is_anothers - 2 * nearer - 4 * pad).argmax(axis=1)


class Kmeans(Steering):
    """Lloyd's algorithm on the crowds, weighted by their demand, from the UAVs' places. Swaps are the autopilot's."""

    knows = "central"
    ROUNDS = 10

    def goals(self, view: View, places: Array) -> Array:
        outlook = view.central.outlook(1)
        uavs = outlook.fleet.uavs
        weights = outlook.demand_mbps[0] + 1e-9
        crowds_m = outlook.places_m[0, : len(weights)]
        free = np.flatnonzero(~uavs["returning"] & (uavs["ready_s"] < (view.step + 1) * self.contract.settings.slot_s))
        goals = np.full(len(uavs), weights.argmax())  # for any UAV beyond one for each crowd
        if not len(free):
            return goals
        starts_m = np.column_stack([uavs["x"], uavs["y"]])[free]
        centres_m = starts_m.copy()
        for _ in range(self.ROUNDS):
            apart_m = cdist(crowds_m, centres_m)
            members = np.eye(len(free))[apart_m.argmin(axis=1)] * weights[:, None]
            held = members.any(axis=0)
            centres_m[held] = (members.T @ crowds_m)[held] / members.sum(axis=0)[held, None]
            if not held.all():  # an empty cluster moves to the crowd that is served worst
                centres_m[held.argmin()] = crowds_m[(weights * apart_m.min(axis=1) ** 2).argmax()]
        _, chosen = linear_sum_assignment(cdist(centres_m, crowds_m))
        flying, target = linear_sum_assignment(cdist(starts_m, crowds_m[chosen]))
        goals[free[flying]] = chosen[target]
        return goals


class SteeringRule(Rule, Steering):
    """The row with the highest sum of weighted features and products. Pads have weights of their own."""

    constants: ClassVar = {
        **{name: (start, 0.05) for name, start in CROWD_WEIGHTS.items() if name != "unserved"},  # which sets the scale
        **{f"pad_{name}": (start, 0.1) for name, start in PAD_WEIGHTS.items()},
        **dict.fromkeys(PRODUCTS, (0, 0.15)),
    }

    def __init__(self, contract: Contract, **constants: float) -> None:
        super().__init__(contract, **constants)
        weights = CROWD_WEIGHTS | self.k
        by_kind: tuple[list[tuple[float, int, int]], ...] = [], []
        for name, (for_pads, first, second) in TERMS.items():
            by_kind[for_pads].append((weights[name], FEATURES.index(first), FEATURES.index(second)))
        self.terms = np.array(by_kind[0], TERM), np.array(by_kind[1], TERM)

    def goals(self, view: View, places: Array) -> Array:
        scores = np.empty(places.shape[:2])
        score_rows(self.terms, places, scores)
        return scores.argmax(axis=1)


@compiled_leaf
def score_rows(terms: tuple[Array, Array], places: Array, scores: Array) -> None:
    """`terms` are those of crowds, and those of pads."""
    for uav in range(len(scores)):
        for row in range(scores.shape[1]):
            features = places[uav, row]
            score = np.float32(0)
            for term in terms[1] if features[PAD] else terms[0]:
                score += term.weight * features[term.first] * features[term.second]
            scores[uav, row] = score
