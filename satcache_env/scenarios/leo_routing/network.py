"""What a hop costs, and the quickest paths to the ground and to each cache as the constellation moves."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from satcache_env.core.arrays import Array
from satcache_env.orbits.ground import ground_positions, sight
from satcache_env.orbits.links import shell_links, warn_if_sparse
from satcache_env.orbits.paths import Trees, betweenness, shortest_paths
from satcache_env.orbits.propagate import LIGHT_KM_PER_MS, period_s, propagate
from satcache_env.orbits.recover import pick_shell
from satcache_env.orbits.shell import Shell, walker
from satcache_env.scenarios.leo_routing.config import Config

BATCH_NODES = 5000  # snapshots are solved together up to about this many nodes
CENTRALITY_SNAPSHOTS = 16
CENTRALITY_ROOTS = 200


class Tariff(NamedTuple):
    """Delays of a request going out and its answer coming back, without the time of flight unless it is said."""

    user_ms: float  # the user's own hop, flight included
    hop_ms: float  # between satellites
    ground_hop_ms: float
    refund_ms: float  # what a hop between satellites costs less when the request itself comes back, not the item
    timeout_ms: float


class Network:
    def __init__(self, config: Config) -> None:
        self.config = config
        self.satellites = len(self.shell)
        request_kbit = config.request_kb * 8
        item_kbit = config.item_mb * 8000
        rate = config.satellite_rate_mbps
        outward = request_kbit / rate + 2 * config.queueing_ms
        self.tariff = Tariff(
            user_ms=outward + item_kbit / rate + 2 * self.shell.altitude_km / LIGHT_KM_PER_MS,
            hop_ms=outward + item_kbit / rate,
            ground_hop_ms=outward + item_kbit / config.ground_rate_mbps,
            refund_ms=(item_kbit - request_kbit) / rate,
            timeout_ms=float(config.timeout_ms),
        )
        self.batch = max(BATCH_NODES // self.satellites, 25)

    @cached_property
    def shell(self) -> Shell:
        config = self.config
        if config.orbits:
            shell = pick_shell(config.orbits, config.shell_inclination_deg, config.shell_altitude_km)
            return warn_if_sparse(config.orbits, shell, config.polar_cutoff_deg)
        per_plane = config.satellites // config.planes
        period = period_s(config.altitude_km)
        phasing = config.phasing % config.planes
        return walker(config.pattern, config.planes, per_plane, config.inclination_deg, period, phasing)

    def __getstate__(self) -> dict[str, Any]:
        """sgp4's elements do not pickle, so a copy builds them again."""
        return {key: value for key, value in vars(self).items() if key != "shell"}

    def fly(self, seconds: Array, working: Array) -> tuple[Array, Array]:
        position, velocity = propagate(self.shell.satellites, self.shell.start_jd, seconds, lost_is_error=False)
        position[np.ix_(seconds >= self.config.failure_s, ~working)] = np.nan  # as for one that has decayed
        return position, velocity

    def overhead(self, places_deg: Array, moments: Array, snapshot: Array, working: Array) -> Array:
        """The nearest working satellite to each request's place [request, 2], in its snapshot."""
        starts = np.searchsorted(snapshot, np.arange(len(moments) + 1))
        nearest = np.empty(len(snapshot), np.int32)
        for first in range(0, len(moments), self.batch):
            for i, position in enumerate(self.fly(moments[first : first + self.batch], working)[0], first):
                rows = slice(starts[i], starts[i + 1])
                flying = np.flatnonzero(np.isfinite(position[:, 0]))
                places = ground_positions(places_deg[rows], self.shell.start_jd, moments[i : i + 1])[0][0]
                nearest[rows] = flying[KDTree(position[flying]).query(places)[1]] if len(flying) else 0
        return nearest

    def costs(self, seconds: Array, working: Array) -> tuple[Array, Array, Array]:
        """The graph at these moments, in round-trip ms, as `shortest_paths` takes it."""
        config = self.config
        shell = self.shell
        per_km = 2 / LIGHT_KM_PER_MS
        position, velocity = self.fly(seconds, working)
        other, length_km = shell_links(shell, position, velocity, config.polar_cutoff_deg)
        stations = ground_positions(np.array(config.ground_stations), shell.start_jd, seconds)
        range_km, elevation = sight(position, *stations)
        linked = elevation >= config.elevation_mask_deg
        if config.ground_links == "highest":
            linked &= elevation == np.fmax.reduce(elevation, axis=2, keepdims=True)
        nearest_km = np.where(linked, range_km, np.inf).min(axis=1)
        return other, length_km * per_km + self.tariff.hop_ms, nearest_km * per_km + self.tariff.ground_hop_ms

    def trees(self, seconds: Array, working: Array, caches: Array) -> Trees:
        """A root for each candidate: the ground, then the caches."""
        return shortest_paths(*self.costs(seconds, working), np.append(self.satellites, caches))

    @cached_property
    def by_betweenness(self) -> Array:
        """The satellites, from the one that lies on most paths between others over an orbit."""
        seconds = np.linspace(0, period_s(self.shell.altitude_km), CENTRALITY_SNAPSHOTS, endpoint=False)
        roots = np.random.default_rng(0).permutation(self.satellites)[:CENTRALITY_ROOTS]
        trees = shortest_paths(*self.costs(seconds, np.ones(self.satellites, bool)), roots)
        return np.argsort(-betweenness(trees)[:-1], kind="stable")
