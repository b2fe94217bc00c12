"""All of an episode that no action can change: the crowds' walks, their requests, and the beam."""

import math
import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.demand.zipf import draw_items, zipf_laws
from satcache_env.errors import SatCacheWarning
from satcache_env.kernels.jit import compiled
from satcache_env.orbits.propagate import LIGHT_KM_PER_MS
from satcache_env.scenarios.uav_relief.config import SLOTS_WITH_NO_TRACE, Config
from satcache_env.scenarios.uav_relief.crowds import CrowdTable, drawn_crowds, surges, walks
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.passes import SAMPLE_S, START_WITHIN_S, Passes

if TYPE_CHECKING:
    from satcache_env.readers import Trace

REPORT_MEMORY_S = 120  # a crowd's devices report their demand as a moving average over about this time


class Episode(NamedTuple):
    """What is known of every episode before its seed is."""

    trace: "Trace | None"
    slots: int  # at most: an episode ends early if the trace runs out
    communities: int
    items: int


class Requests(NamedTuple):
    """In time order. The first three are [request]."""

    time_s: Array
    crowd: Array
    item: Array
    first: Array  # [tick + 1]: the first request of each tick


class Beam(NamedTuple):
    """Each is [tick], and goes on for a deadline beyond the episode."""

    rate_mbps: Array
    resumes_s: Array  # the end of the latest handover
    path_s: Array  # the round trip to the origin
    sample: Array  # its place among the `Passes`


class Crowds(NamedTuple):
    places_m: Array  # [tick + 1, row, 2]: the crowds, and then the pads, as each tick starts
    community: Array  # [crowd]
    mean_mbps: Array  # [crowd], which follows from its size and is known to all
    rate_mbps: Array  # [tick, crowd]: its true demand
    reported_mbps: Array  # [slot + 1, crowd]: what its devices tell a UAV in range as each slot starts


class Scene(NamedTuple):
    crowds: Crowds
    requests: Requests
    beam: Beam
    slots: int


def plan_episode(config: Config, model: Model) -> Episode:
    trace = config.read_trace()
    if trace is None:
        communities = min(config.communities, model.crowds)
        return Episode(None, config.max_cycles or SLOTS_WITH_NO_TRACE, communities, communities * config.items)
    if config.demand:
        return Episode(trace, config.max_cycles or SLOTS_WITH_NO_TRACE, 1, config.items)
    per_slot = model.crowds * config.demand_mbps / config.item_mbit * config.slot_s
    filled = math.ceil(len(trace) / per_slot)
    if config.max_cycles is None:
        return Episode(trace, math.ceil(filled * config.demand_mbps / config.calm_mbps) + 1, 1, trace.item_count)
    rule = f"so an episode ends after about {filled:,} slots, and not {config.max_cycles:,}"
    if filled > config.max_cycles:
        rule = f"of which about the first {round(per_slot * config.max_cycles):,} are used; max_cycles=none uses all"
    warnings.warn(f"{config.trace_name} has {len(trace):,} requests, {rule}", SatCacheWarning, stacklevel=2)
    return Episode(trace, config.max_cycles, 1, trace.item_count)


def draw_scene(
    config: Config, model: Model, plan: Episode, table: CrowdTable | None, pads_m: Array, passes: Passes, seed: int
) -> Scene:
    placing, walking, surging, arriving, choosing, starting = np.random.default_rng([seed, 0]).spawn(6)
    table = table or drawn_crowds(config, placing)
    ticks = plan.slots * model.ticks
    seconds = model.tick_s * np.arange(ticks + 1)

    places_m = np.empty((ticks + 1, model.crowds + len(pads_m), 2))
    places_m[:, : model.crowds] = walks(config, table.starts_m, seconds, walking)
    places_m[:, model.crowds :] = pads_m
    factors = np.where(surges(config, model.crowds, seconds[:-1], surging), config.surge_factor, 1.0)
    rate_mbps = factors * (config.calm_mbps * table.sizes)
    community = np.arange(model.crowds) % plan.communities
    mean_mbps = config.demand_mbps * table.sizes

    requests = _draw_requests(config, model, plan, rate_mbps, community, arriving, choosing)
    slots = plan.slots
    if plan.trace and len(requests.item) == len(plan.trace):  # it is never repeated, which would show its future
        slots = min(int(requests.time_s[-1] / config.slot_s) + 1, slots)
    crowds = Crowds(places_m, community, mean_mbps, rate_mbps, _reports(model, requests, mean_mbps, plan.slots))
    return Scene(crowds, requests, _beam(config, model, passes, ticks, starting), slots)


def _draw_requests(
    config: Config,
    model: Model,
    plan: Episode,
    rate_mbps: Array,
    community: Array,
    arriving: np.random.Generator,
    choosing: np.random.Generator,
) -> Requests:
    """Each crowd's are a Poisson process. A trace gives their items, in its order."""
    first = np.append(0, arriving.poisson(rate_mbps.sum(axis=1) * model.tick_s / model.item_mbit).cumsum())
    time_s, crowd = _arrivals(first, rate_mbps, model.tick_s, arriving.random((first[-1], 2)))
    time_s.sort()
    if plan.trace:
        count = min(len(plan.trace), len(time_s))
        return Requests(time_s[:count], crowd[:count], plan.trace.items[:count].copy(), np.minimum(first, count))
    laws = zipf_laws(config.items, (config.zipf_exponent,) * plan.communities, 0.0)
    item_at = choosing.permutation(plan.items).astype(np.int32).reshape(plan.communities, -1)  # ids tell nothing
    return Requests(
        time_s, crowd, draw_items(laws.table, item_at, community, crowd, choosing.random(len(crowd))), first
    )


@compiled
def _arrivals(first: Array, rate_mbps: Array, tick_s: float, uniform: Array) -> tuple[Array, Array]:
    """A time within its tick, and a crowd, for each request."""
    time_s = np.empty(len(uniform))
    crowd = np.empty(len(uniform), np.int32)
    running_mbps = np.empty(rate_mbps.shape[1])
    for tick in range(len(rate_mbps)):
        total_mbps = 0.0
        for asking in range(len(running_mbps)):
            total_mbps += rate_mbps[tick, asking]
            running_mbps[asking] = total_mbps
        for request in range(first[tick], first[tick + 1]):
            time_s[request] = (tick + uniform[request, 0]) * tick_s
            drawn_mbps = uniform[request, 1] * total_mbps
            below = 0
            for asking in range(len(running_mbps) - 1):
                below += running_mbps[asking] <= drawn_mbps
            crowd[request] = below
    return time_s, crowd


@compiled
def _reports(model: Model, requests: Requests, mean_mbps: Array, slots: int) -> Array:
    kept = math.exp(-model.tick_s / REPORT_MEMORY_S)
    one_request_mbps = (1 - kept) * model.item_mbit / model.tick_s
    reports = np.empty((slots + 1, model.crowds))
    recent_mbps = mean_mbps.copy()
    reports[0] = recent_mbps
    for slot in range(slots):
        for tick in range(slot * model.ticks, (slot + 1) * model.ticks):
            recent_mbps *= kept
            for request in range(requests.first[tick], requests.first[tick + 1]):
                recent_mbps[requests.crowd[request]] += one_request_mbps
        reports[slot + 1] = recent_mbps
    return reports


def _beam(config: Config, model: Model, passes: Passes, ticks: int, rng: np.random.Generator) -> Beam:
    seconds = model.tick_s * np.arange(ticks + math.ceil(model.deadline_s / model.tick_s) + 2)
    sample = rng.integers(START_WITHIN_S // SAMPLE_S) + (seconds // SAMPLE_S).astype(np.int64)
    satellite = passes.satellite[sample]
    is_handover = np.diff(satellite, prepend=satellite[0]) != 0
    resumes_s = np.maximum.accumulate(np.where(is_handover, seconds + config.handover_s, 0))
    path_ms = 4 * passes.range_km[sample] / LIGHT_KM_PER_MS + config.origin_ms  # the gateway is taken to be as far
    return Beam(config.beam_mbps * passes.rate_share[sample], resumes_s, path_ms / 1000, sample)
