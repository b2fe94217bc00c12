"""One request's way: its crowd's devices, the cache of the UAV overhead, and then the satellite."""

from typing import Any, NamedTuple

import numpy as np

from satcache_env.caching.per_request import receive
from satcache_env.caching.queues import Queues, prefetch_entry
from satcache_env.caching.store import Caches, holds
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf, plain_or_compiled
from satcache_env.kernels.prefetch import prefetch_at
from satcache_env.scenarios.uav_relief.flight import NOBODY, Cover
from satcache_env.scenarios.uav_relief.links import DROPPED, Links, send_between_devices, send_from_uav
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.scene import Beam, Requests

SOURCES = ("device", "uav", "satellite", "too_late", "out_of_range")
DEVICE, UAV_CACHE, SATELLITE, TOO_LATE, OUT_OF_RANGE = range(len(SOURCES))
HIT_MEMORY = 30  # requests, over about which a UAV averages its hits
OUTCOME = np.dtype(
    [
        ("delay_s", np.float64),  # the deadline, if it was dropped
        ("uav", np.int32),  # that received it, or NOBODY
        ("source", np.int8),
        ("cached", np.bool_),  # at that UAV
        ("cached_at_second", np.bool_),  # at the UAV with the next best rate
    ],
    align=True,
)


class Service(NamedTuple):
    requests: Requests
    beam: Beam
    community: Array  # [crowd]
    cover: Cover
    links: Links
    devices: Caches  # one for each crowd
    device_algorithm: Any
    caches: Caches  # the UAVs'
    hit_ratio: Array  # [uav, community]: of its recent requests
    outcomes: Array  # [request] of OUTCOME


@compiled_leaf
def serve_slot(model: Model, service: Service, algorithm: Any, slot: int) -> None:
    """`algorithm` runs the UAVs' caches. With None they stay as they are."""
    requests = service.requests
    if algorithm is not None:
        _prefetch_slot(model, service, algorithm.queues, slot)
    for tick in range(slot * model.ticks, (slot + 1) * model.ticks):
        for request in range(requests.first[tick], requests.first[tick + 1]):
            outcome = serve(model, service, request, tick, tick - slot * model.ticks)
            if algorithm is not None and outcome.uav != NOBODY:
                receive(algorithm, service.caches, outcome.uav, requests.item[request], 1, has_item(outcome))


@compiled_leaf
def _prefetch_slot(model: Model, service: Service, queues: Queues, slot: int) -> None:
    """It changes no result. Many worlds outgrow the processor's cache, and would spend most of a step waiting."""
    requests = service.requests
    for depth in range(3):
        for tick_of_slot in range(model.ticks):
            tick = slot * model.ticks + tick_of_slot
            for request in range(requests.first[tick], requests.first[tick + 1]):
                item = requests.item[request]
                uav = service.cover.uav[tick_of_slot, requests.crowd[request], 0]
                if uav != NOBODY:
                    prefetch_entry(queues, uav, item, depth)
                if depth == 0:
                    prefetch_at(service.devices.holders, item)
                    prefetch_at(service.caches.holders, item)
                    prefetch_at(service.outcomes, request)


@plain_or_compiled
def has_item(outcome: Any) -> bool:
    """A cache can store only what it has received."""
    return outcome.source <= SATELLITE


@plain_or_compiled
def serve(model: Model, service: Service, request: int, tick: int, tick_of_slot: int) -> Any:
    """Fill in the request's outcome, and return it. The caller then tells the UAV's cache."""
    time_s = service.requests.time_s[request]
    crowd = service.requests.crowd[request]
    item = service.requests.item[request]
    outcome = service.outcomes[request]
    uav = service.cover.uav[tick_of_slot, crowd, 0]

    outcome.uav = NOBODY
    outcome.source = OUT_OF_RANGE
    delay_s = DROPPED
    if holds(service.devices.holders, item, crowd):
        delay_s = send_between_devices(model, service.links, crowd, time_s)
        outcome.source = TOO_LATE if delay_s == DROPPED else DEVICE
    if delay_s == DROPPED and uav != NOBODY:
        second = service.cover.uav[tick_of_slot, crowd, 1]
        cached = holds(service.caches.holders, item, uav)
        air_s = service.cover.air_s[tick_of_slot, crowd, 0]
        delay_s = send_from_uav(model, service.beam, service.links, uav, air_s, cached, time_s, tick)
        outcome.uav = uav
        outcome.cached = cached
        outcome.cached_at_second = second != NOBODY and holds(service.caches.holders, item, second)
        outcome.source = TOO_LATE if delay_s == DROPPED else UAV_CACHE if cached else SATELLITE
        community = service.community[crowd]
        service.hit_ratio[uav, community] += (cached - service.hit_ratio[uav, community]) / HIT_MEMORY
    outcome.delay_s = min(delay_s, model.deadline_s)
    receive(service.device_algorithm, service.devices, crowd, item, 1, has_item(outcome))
    return outcome
