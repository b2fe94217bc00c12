"""The delay that the team saves in a slot, and what it would have lost without each UAV."""

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf, plain_or_compiled
from satcache_env.scenarios.uav_relief.flight import NOBODY
from satcache_env.scenarios.uav_relief.links import Links, send_from_uav
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.service import Service


@compiled_leaf
def team_reward(model: Model, service: Service, slot: int) -> float:
    """Each request saves the deadline less its delay. A slot of mean demand that took no time would earn 1."""
    first = service.requests.first
    saved_s = 0.0
    for request in range(first[slot * model.ticks], first[(slot + 1) * model.ticks]):
        saved_s += model.deadline_s - service.outcomes[request].delay_s
    return saved_s * model.reward_per_s


@plain_or_compiled
def copy_queues(source: Links, target: Links) -> None:
    """Those that a UAV's absence can change."""
    target.beam_free_s[0] = source.beam_free_s[0]
    for uav in range(len(source.air_free_s)):
        target.air_free_s[uav] = source.air_free_s[uav]


@compiled_leaf
def difference_rewards(model: Model, service: Service, slot: int, before: Links, links: Links, rewards: Array) -> None:
    """The slot is served again without each UAV, from the queues `before` it, with every cache as it was.

    `links` is scratch space.
    """
    requests = service.requests
    cover = service.cover
    for absent in range(len(rewards)):
        copy_queues(before, links)
        lost_s = 0.0
        for tick_of_slot in range(model.ticks):
            tick = slot * model.ticks + tick_of_slot
            for request in range(requests.first[tick], requests.first[tick + 1]):
                outcome = service.outcomes[request]
                if outcome.uav == NOBODY:
                    continue
                rank = 1 if outcome.uav == absent else 0
                uav = cover.uav[tick_of_slot, requests.crowd[request], rank]
                delay_s = model.deadline_s
                if uav != NOBODY:
                    air_s = cover.air_s[tick_of_slot, requests.crowd[request], rank]
                    cached = outcome.cached_at_second if rank else outcome.cached
                    time_s = requests.time_s[request]
                    delay_s = send_from_uav(model, service.beam, links, uav, air_s, cached, time_s, tick)
                lost_s += min(delay_s, model.deadline_s) - outcome.delay_s
        rewards[absent] = lost_s * model.reward_per_s
