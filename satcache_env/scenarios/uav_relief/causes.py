"""What each delay of the last slot is made of. The slot's queues are run again for it, so a step pays nothing."""

from typing import Any

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.outcomes import Causes
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.uav_relief.links import send_from_uav
from satcache_env.scenarios.uav_relief.rewards import copy_queues
from satcache_env.scenarios.uav_relief.service import DEVICE, SATELLITE

RADIO, PATH, QUEUEING, TRANSFER, ORIGIN, DROPS = range(len(Causes._fields))


@compiled
def causes_ms(simulations: Any, origin_ms: float) -> Array:
    """[cause, request]. A miss takes a turn on the beam and one on the air, and has the causes of the later."""
    simulation = simulations[0]
    model = simulation.model
    service = simulation.service
    requests = service.requests
    links = simulation.spare_links
    copy_queues(simulation.earlier_links, links)
    first_tick = (simulation.slot[0] - 1) * model.ticks
    first = requests.first[first_tick]
    causes_s = np.zeros((DROPS + 1, requests.first[first_tick + model.ticks] - first))
    for tick in range(first_tick, first_tick + model.ticks):
        for request in range(requests.first[tick], requests.first[tick + 1]):
            outcome = service.outcomes[request]
            column = request - first
            if outcome.source > SATELLITE:
                causes_s[DROPS, column] = outcome.delay_s
                continue
            if outcome.source == DEVICE:
                causes_s[RADIO, column] = model.d2d_s
                causes_s[QUEUEING, column] = max(outcome.delay_s - model.d2d_s, 0.0)
                continue
            time_s = requests.time_s[request]
            air_s = service.cover.air_s[tick - first_tick, requests.crowd[request], 0]
            air_start_s = max(time_s, links.air_free_s[outcome.uav])
            beam_start_s = max(time_s, links.beam_free_s[0])
            send_from_uav(model, service.beam, links, outcome.uav, air_s, outcome.cached, time_s, tick)
            path_s = service.beam.path_s[tick]
            if outcome.cached or air_start_s + air_s >= links.beam_free_s[0] + path_s:
                causes_s[RADIO, column] = air_s
                causes_s[QUEUEING, column] = air_start_s - time_s
            else:
                causes_s[QUEUEING, column] = beam_start_s - time_s
                causes_s[TRANSFER, column] = links.beam_free_s[0] - beam_start_s
                causes_s[ORIGIN, column] = origin_ms / 1000
                causes_s[PATH, column] = path_s - origin_ms / 1000
    return 1000 * causes_s
