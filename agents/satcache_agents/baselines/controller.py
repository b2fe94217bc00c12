"""A controller on the ground that plans both caches and routes, from what an operator can know."""

import math
from typing import Any, ClassVar

import numpy as np

from satcache_agents.baselines.placements import Greedy
from satcache_agents.policy import NUMBER_BYTES, View
from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn.interface import PORTS, ROUTES, InView, optimal_split


class Controller(Greedy):
    """It caches as `greedy` does. In each slot it solves the optimal routing for the traffic that it expects.

    It expects each city's recent misses again, shared among the satellites that the city now sees. The real traffic
    is random, and waits grow faster than loads, so it plans for somewhat more than that.
    """

    routing = "agent"
    broadcasts = ()
    constants: ClassVar = {
        **Greedy.constants,
        "smoothing": (-0.6, 0.5),  # the logit of the weight of the last 60 s in each city's mean
        "margin": (0.25, 0.06),  # the log of what the expected traffic is multiplied by
        "link_load": (0.1, 0.05),  # what traffic between caches is taken to put on every link
    }

    def reset(self, seed: int) -> None:
        super().reset(seed)
        self.city_traffic: Any = 0.0  # by city, once the first slot is known

    def route(self, view: View) -> Array:
        k = self.k
        satellites = len(self.contract.agents)
        newest = view.central.city_misses()
        kept = (1 + math.exp(k["smoothing"])) ** (-self.contract.settings.slot_s / 60)
        self.city_traffic = kept * self.city_traffic + (1 - kept) * newest
        self.message_bytes = NUMBER_BYTES * (len(newest) + ROUTES * satellites)
        in_view, routes, capacities = view.central.backbone()
        expected = math.exp(k["margin"]) * _shared_out(self.city_traffic, in_view, satellites)
        expected[routes.gateway[:, 0] < 0] = 0
        on_links = np.full(PORTS * satellites, max(k["link_load"], 0) * capacities.link)
        return optimal_split(routes, expected, on_links, capacities)


def _shared_out(city_traffic: Array, in_view: InView, satellites: int) -> Array:
    """[satellite]: each city's traffic, in equal parts to the satellites that it sees."""
    seen = np.diff(in_view.start)
    parts = np.repeat(city_traffic / np.maximum(seen, 1), seen)
    return np.bincount(in_view.satellite, parts, satellites).astype(float)
