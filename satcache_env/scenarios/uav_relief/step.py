"""One step of any number of worlds, in one compiled call.

Each world keeps its arrays in a `Simulation`. Compiled code holds those in a list of its own, since handing it some
seventy arrays anew would take longer than the step.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, compiled_leaf
from satcache_env.scenarios.uav_relief.features import Scratch, Situation, observe
from satcache_env.scenarios.uav_relief.flight import Cover, Fleet, attach, fly, is_steerable, steer
from satcache_env.scenarios.uav_relief.links import Links
from satcache_env.scenarios.uav_relief.model import Model
from satcache_env.scenarios.uav_relief.rewards import copy_queues, difference_rewards, team_reward
from satcache_env.scenarios.uav_relief.scene import Crowds
from satcache_env.scenarios.uav_relief.service import Service, serve, serve_slot
from satcache_env.scenarios.uav_relief.sightings import Knowledge, look_and_listen
from satcache_env.scenarios.uav_relief.state import summarise


class Simulation(NamedTuple):
    model: Model
    crowds: Crowds
    air_times_s: Array
    fleet: Fleet
    service: Service
    knowledge: Knowledge
    scratch: Scratch
    earlier_links: Links  # as the last slot began
    spare_links: Links
    forced_returns: Array  # [uav], as the last slot began
    state: Array
    slot: Array  # [1]: the one to come
    pays_difference: bool


class Shown(NamedTuple):
    """What a step hands out. Each is [world, uav, ...]."""

    rewards: Array
    observations: Array
    action_mask: Array
    active: Array
    cost: Array


def blank(worlds: int, uavs: int, rows: int, features: int) -> Shown:
    return Shown(
        rewards=np.zeros((worlds, uavs)),
        observations=np.empty((worlds, uavs, rows, features), np.float32),
        action_mask=np.empty((worlds, uavs, rows), np.int8),
        active=np.empty((worlds, uavs), np.int8),
        cost=np.empty((worlds, uavs), np.float32),
    )


@compiled
def listed(one: Any) -> Any:
    """A list that compiled code reads at no cost."""
    items = List()
    items.append(one)
    return items


@compiled
def joined(first: Any, second: Any) -> Any:
    items = first.copy()
    items.extend(second)
    return items


@compiled
def step_worlds(simulations: Any, algorithms: Any, goals: Array, shown: Shown) -> None:
    """`algorithms` run the UAVs' caches, and `goals` is [world, uav]."""
    for world in range(len(simulations)):
        simulation = simulations[world]
        _begin(simulation, goals[world])
        serve_slot(simulation.model, simulation.service, algorithms[world], simulation.slot[0])
        _end(simulation, shown, world)


# A world whose caches are run from Python steps in these parts.


@compiled
def begin_slot(simulations: Any, goals: Array) -> None:
    _begin(simulations[0], goals)


@compiled
def serve_unchanged(simulations: Any) -> None:
    simulation = simulations[0]
    serve_slot(simulation.model, simulation.service, None, simulation.slot[0])


@compiled
def serve_one(simulations: Any, request: int, tick: int) -> None:
    simulation = simulations[0]
    serve(simulation.model, simulation.service, request, tick, tick % simulation.model.ticks)


@compiled
def end_slot(simulations: Any, shown: Shown) -> None:
    _end(simulations[0], shown, 0)


@compiled
def show_start(simulations: Any, shown: Shown) -> None:
    _show(simulations[0], shown, 0)


@compiled_leaf
def _begin(simulation: Simulation, goals: Array) -> None:
    """Fly the slot's ticks. Requests do not change the flight, so they are served afterwards."""
    model = simulation.model
    uavs = simulation.fleet.uavs
    for number in range(len(uavs)):
        simulation.forced_returns[number] = uavs[number].forced_returns
    copy_queues(simulation.service.links, simulation.earlier_links)
    first_tick = simulation.slot[0] * model.ticks
    places_m = simulation.crowds.places_m[first_tick + 1 : first_tick + 1 + model.ticks]
    cover = simulation.service.cover
    fly_slot(model, simulation.fleet, goals, places_m, first_tick, simulation.air_times_s, cover)


@compiled_leaf
def fly_slot(
    model: Model, fleet: Fleet, goals: Array, places_m: Array, first_tick: int, air_times_s: Array, cover: Cover
) -> None:
    """`places_m` is [tick of the slot, row, 2], at the end of each."""
    steer(model, fleet.uavs, goals, first_tick * model.tick_s)
    for tick in range(model.ticks):
        fly(model, fleet, places_m[tick], (first_tick + tick) * model.tick_s)
        attach(model, fleet.uavs, places_m[tick], air_times_s, cover, tick)


@compiled_leaf
def _end(simulation: Simulation, shown: Shown, world: int) -> None:
    model = simulation.model
    service = simulation.service
    slot = simulation.slot[0]
    rewards = shown.rewards[world]
    if simulation.pays_difference:
        difference_rewards(model, service, slot, simulation.earlier_links, simulation.spare_links, rewards)
    else:
        reward = team_reward(model, service, slot)
        for number in range(len(rewards)):
            rewards[number] = reward
    simulation.slot[0] += 1
    _show(simulation, shown, world)


@compiled_leaf
def _show(simulation: Simulation, shown: Shown, world: int) -> None:
    model = simulation.model
    crowds = simulation.crowds
    service = simulation.service
    uavs = simulation.fleet.uavs
    tick = simulation.slot[0] * model.ticks
    now_s = tick * model.tick_s
    look_and_listen(model, uavs, crowds, simulation.slot[0], simulation.knowledge)
    now = Situation(
        now_s,
        crowds.places_m[tick],
        crowds.mean_mbps,
        crowds.community,
        service.hit_ratio,
        min(service.beam.rate_mbps[tick] / model.beam_mbps, 1.0),
        max(service.links.beam_free_s[0] - now_s, 0.0),
    )
    observe(model, simulation.fleet, simulation.knowledge, now, simulation.scratch, shown.observations[world])
    demand_mbps = crowds.reported_mbps[simulation.slot[0]]
    summarise(model, simulation.fleet, now, demand_mbps, service.cover.uav[-1, :, 0], simulation.state)
    for number in range(len(uavs)):
        for row in range(shown.action_mask.shape[2]):
            shown.action_mask[world, number, row] = 1
        shown.active[world, number] = is_steerable(model, uavs[number], now_s)
        shown.cost[world, number] = uavs[number].forced_returns > simulation.forced_returns[number]
