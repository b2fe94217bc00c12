"""Extra features of the gateway rows, for agents that route by exchanging messages. The setting `features` adds them.

Each is a satellite's own knowledge. A load is traffic over the rate of the row's gateway, so it means the same in any
constellation.
"""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.scenarios.leo_cdn import traffic
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.features import HALF_DELAY_MS, HALF_OWN_LOAD
from satcache_env.scenarios.leo_cdn.network import PORTS, Routes

HALF_LIVES_S = (30, 180)  # of the memories behind `miss_load_fast` and `miss_load_slow`
PRIOR_REQUESTS = 2  # a satellite with no users takes this many to have come, and half of their bytes to have missed
HALF_HOPS = 2.0


class RecentMisses:
    """Each satellite's traffic through gateways for each request that it expected, as two fading means."""

    def __init__(self, config: Config, satellites: int) -> None:
        self.kept = 0.5 ** (config.slot_s / np.array(HALF_LIVES_S))[:, None]
        self.missed = np.zeros((len(HALF_LIVES_S), satellites))
        self.expected = np.zeros((len(HALF_LIVES_S), satellites))

    def record(self, ground: Array, expected: Array) -> None:
        self.missed = self.kept * self.missed + ground
        self.expected = self.kept * self.expected + expected

    def per_request(self) -> Array:
        """[memory, satellite], in units of size."""
        return (self.missed + PRIOR_REQUESTS * UNITS / 2) / (self.expected + PRIOR_REQUESTS)


def route_features(routes: Routes, gateway_rates: Array, expected: Array, recent: RecentMisses) -> dict[str, Array]:
    """Each is [satellite, route]. `expected` [satellite] is the requests that it expects in the coming slot."""
    exists = routes.gateway >= 0
    gateways = len(gateway_rates)
    load_per_size = expected[:, None] / gateway_rates[routes.gateway]
    fast, slow = recent.per_request()
    hops = traffic.along_routes(routes, np.ones(PORTS * len(expected)), np.zeros(gateways))
    features = {
        "expected_load": _squashed(load_per_size * UNITS, HALF_OWN_LOAD),
        "miss_load_fast": _squashed(load_per_size * fast[:, None], HALF_OWN_LOAD),
        "miss_load_slow": _squashed(load_per_size * slow[:, None], HALF_OWN_LOAD),
        "route_delay": _squashed(np.where(exists, routes.ms, 0), HALF_DELAY_MS),
        "route_hops": _squashed(hops, HALF_HOPS),
        "gateway_id": (routes.gateway + 1) / gateways,
    }
    return {name: np.where(exists, values, 0) for name, values in features.items()}


def _squashed(values: Array, half: float) -> Array:
    return values / (values + half)
