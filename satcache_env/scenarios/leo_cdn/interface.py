"""What policies and learners may import of leo_cdn: its features, the formulas of its model, and `Simulator`."""

from typing import Any, Protocol

from satcache_env.core.arrays import Array
from satcache_env.core.contract import Contract
from satcache_env.scenarios.leo_cdn.config import ROUTE_FEATURES, UNITS
from satcache_env.scenarios.leo_cdn.congestion import SlotTraffic, congestion, delay_gradient
from satcache_env.scenarios.leo_cdn.constellation import InView
from satcache_env.scenarios.leo_cdn.delivery import Served
from satcache_env.scenarios.leo_cdn.features import (
    CACHED,
    DISTANCE,
    EMPTY,
    FEATURES,
    FIRST_HELD,
    FIRST_RATE,
    GROUND_DELAY,
    HALF_DELAY_MS,
    HALF_OWN_LOAD,
    LOG_RANGE,
    OWN_RATES,
    RATE_FLOOR,
    RATES,
    SIZE,
    TOKENS,
    VALID,
    LocalState,
    odds,
    rate_of,
)
from satcache_env.scenarios.leo_cdn.network import PORTS, ROUTES, Routes
from satcache_env.scenarios.leo_cdn.queries import Neighbours
from satcache_env.scenarios.leo_cdn.route_features import HALF_HOPS
from satcache_env.scenarios.leo_cdn.routing import optimal_split
from satcache_env.scenarios.leo_cdn.stores import allowance, log_scales
from satcache_env.scenarios.leo_cdn.traffic import (
    KNEE,
    Capacities,
    along_routes,
    cost_ms,
    marginal_cost_ms,
    marginal_wait,
)


class Simulator(Protocol):
    """The world, as an oracle or a learner from the simulator may use it. queries.py says what each part means."""

    contract: Contract
    capacities: Capacities
    cycle: int
    max_cycles: int
    warmup_steps: int
    observations: Array
    items: Array
    local_state: LocalState
    forecast: Array
    miss_ms: Array
    served: Served | None

    def step(self, actions: Any) -> Array: ...
    def edge_index(self) -> Array: ...
    def sizes(self, items: Array) -> Array: ...
    def describe(self, items: Array) -> Array: ...
    def largest_write(self) -> Array: ...
    def paid_writes(self) -> Array: ...
    def living(self) -> Array: ...
    def last_traffic(self) -> SlotTraffic: ...
    def true_demand(self, expected: Array, items: Array) -> tuple[Array, Array]: ...
    def marginal_savings(self, satellites: Array, items: Array) -> Array: ...
    def savings_under(
        self, demand: Array, shares: Array, ground_ms: Array, miss_ms: Array, satellites: Array, items: Array
    ) -> Array: ...
