"""The coming slots as they are expected to go, for policies that plan. It holds nothing of the scene's future.

Crowds keep their heading, surges fade towards the mean, and requests are a fluid that meets the mean wait of a queue.
"""

import math
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled_leaf, plain_or_compiled
from satcache_env.scenarios.uav_relief.features import Scratch, Situation, new_scratch, observe
from satcache_env.scenarios.uav_relief.flight import NOBODY, Cover, Fleet, empty_cover
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.service import DEVICE
from satcache_env.scenarios.uav_relief.sightings import NEVER, Knowledge, link_up, no_knowledge
from satcache_env.scenarios.uav_relief.step import Simulation, fly_slot

LONGEST_TICK_S = 30  # coarser than the world's, for speed
RECENT_TICKS = 60  # of the world's, over which the beam's rate and the devices' hits are averaged
FULL_WAIT = 0.25  # of the deadline. A backlog takes minutes to build, so a full link waits less than in a steady state.


class Outlook(NamedTuple):
    model: Model  # with longer ticks
    fleet: Fleet  # a copy
    first_tick: int
    places_m: Array  # [tick + 1, row, 2]
    demand_mbps: Array  # [slot, crowd]
    staleness: Array  # [crowd]
    mean_mbps: Array  # [crowd]
    community: Array  # [crowd]
    hit_ratio: Array  # [uav, community]
    d2d_share: float
    beam_mbps: float
    air_times_s: Array
    cover: Cover  # this and the rest are scratch space
    knowledge: Knowledge
    scratch: Scratch
    air_load: Array  # [uav]


def reported_mbps(simulation: Simulation) -> Array:
    """[crowd]: the demand that is expected by whichever UAV has the latest sighting."""
    knowledge = simulation.knowledge
    return knowledge.expected_mbps[knowledge.seen_slot.argmax(axis=0), np.arange(simulation.model.crowds)]


def outlook_of(simulation: Simulation, present_mbps: Array, slots: int) -> Outlook:
    model = simulation.model
    crowds = simulation.crowds
    service = simulation.service
    slot = int(simulation.slot[0])
    tick = slot * model.ticks
    slot_s = model.ticks * model.tick_s
    ticks = math.ceil(slot_s / LONGEST_TICK_S - 1e-9)
    coarse = model._replace(ticks=ticks, tick_s=slot_s / ticks)

    velocity_mps = (crowds.places_m[tick] - crowds.places_m[max(tick - 1, 0)]) / model.tick_s
    ahead_s = coarse.tick_s * np.arange(slots * ticks + 1)
    places_m = np.clip(crowds.places_m[tick] + ahead_s[:, None, None] * velocity_mps, 0, model.area_m)
    trust = np.exp(-slot_s * np.arange(slots) / model.surge_memory_s)
    recent_tick = max(tick - RECENT_TICKS, 0)
    recent = service.outcomes[service.requests.first[recent_tick] : service.requests.first[tick]]
    uavs = len(simulation.fleet.uavs)
    return Outlook(
        model=coarse,
        fleet=Fleet(*map(np.copy, simulation.fleet)),
        first_tick=slot * ticks,
        places_m=places_m,
        demand_mbps=crowds.mean_mbps + trust[:, None] * (present_mbps - crowds.mean_mbps),
        staleness=np.where(simulation.knowledge.seen_slot == NEVER, 1, simulation.knowledge.staleness).min(axis=0),
        mean_mbps=crowds.mean_mbps.copy(),
        community=crowds.community.copy(),
        hit_ratio=service.hit_ratio.copy(),
        d2d_share=float((recent["source"] == DEVICE).sum() / max(len(recent), 1)),
        beam_mbps=max(float(service.beam.rate_mbps[recent_tick : tick + 1].mean()), 1e-6),
        air_times_s=simulation.air_times_s.copy(),
        cover=empty_cover(coarse),
        knowledge=no_knowledge(uavs, model.crowds),
        scratch=new_scratch(uavs, model.crowds, places_m.shape[1]),
        air_load=np.zeros(uavs),
    )


@compiled_leaf
def observe_ahead(outlook: Outlook, fleet: Fleet, ahead: int, rows: Array) -> None:
    """Fill in the observations that this fleet would have, so many slots from now."""
    model = outlook.model
    knowledge = outlook.knowledge
    link_up(model, fleet.uavs, knowledge.hears)
    for number in range(len(fleet.uavs)):
        for crowd in range(model.crowds):
            knowledge.expected_mbps[number, crowd] = outlook.demand_mbps[ahead, crowd]
            knowledge.staleness[number, crowd] = outlook.staleness[crowd]
    now = Situation(
        (outlook.first_tick + ahead * model.ticks) * model.tick_s,
        outlook.places_m[ahead * model.ticks],
        outlook.mean_mbps,
        outlook.community,
        outlook.hit_ratio,
        min(outlook.beam_mbps / model.beam_mbps, 1.0),
        0.0,
    )
    observe(model, fleet, knowledge, now, outlook.scratch, rows)


@compiled_leaf
def step_ahead(outlook: Outlook, fleet: Fleet, goals: Array, ahead: int) -> float:
    """Fly this fleet through the slot that lies so many ahead. Returns the team's expected reward, but for D2D's."""
    model = outlook.model
    first = ahead * model.ticks
    places_m = outlook.places_m[first + 1 : first + 1 + model.ticks]
    fly_slot(model, fleet, goals, places_m, outlook.first_tick + first, outlook.air_times_s, outlook.cover)
    saved_s = 0.0
    for tick in range(model.ticks):
        saved_s += model.tick_s * _saving(outlook, outlook.demand_mbps[ahead], tick)
    return saved_s * model.reward_per_s


@plain_or_compiled
def _saving(outlook: Outlook, demand_mbps: Array, tick: int) -> float:
    """The seconds that UAVs save in each second."""
    model = outlook.model
    cover = outlook.cover
    per_mbit = (1 - outlook.d2d_share) / model.item_mbit
    beam_s = model.item_mbit / outlook.beam_mbps
    beam_load = 0.0
    for uav in range(len(outlook.air_load)):
        outlook.air_load[uav] = 0
    for crowd in range(model.crowds):
        uav = cover.uav[tick, crowd, 0]
        if uav != NOBODY:
            requests_hz = demand_mbps[crowd] * per_mbit
            outlook.air_load[uav] += requests_hz * cover.air_s[tick, crowd, 0]
            beam_load += requests_hz * (1 - outlook.hit_ratio[uav, outlook.community[crowd]]) * beam_s
    fetch_s = _queued_s(model, beam_s, beam_load)
    saving = 0.0
    for crowd in range(model.crowds):
        uav = cover.uav[tick, crowd, 0]
        if uav != NOBODY:
            hit_ratio = outlook.hit_ratio[uav, outlook.community[crowd]]
            hit_s = _queued_s(model, cover.air_s[tick, crowd, 0], outlook.air_load[uav])
            delay_s = hit_ratio * hit_s + (1 - hit_ratio) * max(hit_s, fetch_s)
            saving += demand_mbps[crowd] * per_mbit * (model.deadline_s - delay_s)
    return saving


@plain_or_compiled
def _queued_s(model: Model, service_s: float, load: float) -> float:
    """The mean time through an M/D/1 queue."""
    wait_s = load * FULL_WAIT * model.deadline_s
    if load < 1:
        wait_s = min(wait_s, service_s * load / (2 * (1 - load)))
    return min(service_s + wait_s, model.deadline_s)
