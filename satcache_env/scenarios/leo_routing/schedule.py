"""An episode's requests, and how they fall into steps. The seed fixes all of it, and no policy can touch it."""

import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.errors import SatCacheWarning
from satcache_env.kernels.jit import compiled
from satcache_env.orbits.ground import scattered
from satcache_env.scenarios.leo_routing.config import Config
from satcache_env.scenarios.leo_routing.network import Network

if TYPE_CHECKING:
    from satcache_env.readers import Trace

REQUESTS_WITH_NO_TRACE = 100_000


class Timetable(NamedTuple):
    """What is known of an episode before its seed."""

    trace: "Trace | None"
    requests: int
    items: int


class Schedule(NamedTuple):
    """Each is [request], in time order."""

    seconds: Array
    item: Array
    access: Array  # the satellite that receives it
    snapshot: Array  # counting only snapshots that have requests
    period: Array  # between tables, from 0; steps fall the same way whether or not tables are sent
    previous: Array  # the last request for that item at that satellite since the tables came, or -1
    chance: Array  # uniform, for the caches' admission


def plan_episode(config: Config) -> Timetable:
    if (trace := config.read_trace()) is None:
        return Timetable(None, config.requests or REQUESTS_WITH_NO_TRACE, config.items)

    count = min(len(trace), config.requests or len(trace))
    if config.requests not in (None, len(trace)):
        rule = (
            f"so the episode has that many, not {config.requests:,}"
            if count == len(trace)
            else f"of which the first {count:,} are used; requests=none uses all"
        )
        warnings.warn(f"{config.trace_name} has {len(trace):,} requests, {rule}", SatCacheWarning, stacklevel=2)
    return Timetable(trace, count, trace.item_count if config.demand else int(trace.items[:count].max()) + 1)


def draw_schedule(
    config: Config, plan: Timetable, network: Network, working: Array, rng: np.random.Generator
) -> tuple[Schedule, Array]:
    """The requests, and the moment in seconds of each snapshot. `working` says which satellites never fail."""
    timing, asking, placing, admitting = rng.spawn(4)
    count = plan.requests
    seconds = np.sort(timing.random(count)) * (count / config.request_rate_hz)  # Poisson, given how many there are
    if plan.trace is None:
        law = mandelbrot_zipf(config.items, config.zipf_exponent, config.zipf_shift)
        item = asking.choice(asking.permutation(config.items), count, p=law).astype(np.int32)
    else:
        item = plan.trace.items[:count]

    slices, snapshot = np.unique(seconds // config.snapshot_s, return_inverse=True)
    moments = slices * config.snapshot_s
    access = placing.integers(len(working), size=count, dtype=np.int32)
    stranded = ~working[access] & (moments[snapshot] >= config.failure_s)
    access[stranded] = placing.choice(np.flatnonzero(working), stranded.sum())
    if plan.trace and plan.trace.users is not None and config.access == "place":
        places = plan.trace.places_deg
        reach = 90 - abs(90 - network.shell.inclination_deg)
        places = scattered(plan.trace.user_count, reach, placing) if places is None else places
        access = network.overhead(places[plan.trace.users[:count]], moments, snapshot, working)

    period = (seconds // config.table_period_s).astype(np.int64)
    previous = _previous(np.argsort(access.astype(np.int64) * plan.items + item, kind="stable"), item, access, period)
    return Schedule(seconds, item, access, snapshot, period, previous, admitting.random(count)), moments


@compiled
def _previous(order: Array, item: Array, access: Array, period: Array) -> Array:
    previous = np.full(len(order), -1)
    for i in range(1, len(order)):
        a = order[i - 1]
        b = order[i]
        if item[a] == item[b] and access[a] == access[b] and period[a] == period[b]:
            previous[b] = a
    return previous


@compiled
def step_starts(access: Array, period: Array) -> Array:
    """[step + 1]. A step is the longest run of requests in which no satellite has two and no tables arrive."""
    starts = [0]
    latest = np.full(access.max() + 1, -1)
    for request, satellite in enumerate(access):
        if latest[satellite] >= starts[-1] or period[request] != period[starts[-1]]:
            starts.append(request)
        latest[satellite] = request
    starts.append(len(access))
    return np.array(starts)
