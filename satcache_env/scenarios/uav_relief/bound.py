"""A relaxation that no policy beats in expectation.

UAVs are anywhere at once, and in the air for as long as the batteries and the pads allow. No request waits in a queue,
every link has its best rate, and every cache holds the most popular items. A linear programme then chooses which
crowds to cover in each slot, knowing how many requests each will make.
"""

import math

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from satcache_env.core.arrays import Array
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.errors import SatCacheError
from satcache_env.scenarios.uav_relief.config import Config
from satcache_env.scenarios.uav_relief.model import HOUR_S
from satcache_env.scenarios.uav_relief.world import ReliefWorld


def note(config: Config) -> str:
    caches = "every item that was ever asked for" if config.replays else "the most popular items"
    return f"In the bound, UAVs need no time to fly, no request waits, and every cache holds {caches}."


def bound(world: ReliefWorld, seed: int) -> dict[str, float]:
    world.reset(seed)
    model = world.model
    requests = world.scene.requests
    count = int(requests.first[world.slots * model.ticks])
    if not count:
        return {"requests": 0, "hit_ratio": math.nan, "delay_ms": math.nan}
    slot = np.repeat(np.arange(world.slots), np.diff(requests.first[:: model.ticks][: world.slots + 1]))
    on_devices, on_either = _hit_chances(world, count)

    hit_s = float(world.air_times_s.min())
    miss_s = max(hit_s, model.item_mbit / model.beam_mbps + world.config.origin_ms / 1000)
    d2d_s = min(model.d2d_s, model.deadline_s)
    alone_s = on_devices * d2d_s + (1 - on_devices) * model.deadline_s
    covered_s = on_devices * min(d2d_s, hit_s) + (on_either - on_devices) * hit_s + (1 - on_either) * miss_s
    cell = slot * model.crowds + requests.crowd[:count]
    gains_s = np.bincount(cell, np.maximum(alone_s - covered_s, 0), world.slots * model.crowds)
    covered = _best_cover(world, gains_s)
    return {
        "requests": count,
        "hit_ratio": float(np.mean(on_devices + covered[cell] * (on_either - on_devices))),
        "delay_ms": 1000 * float(alone_s.sum() - gains_s @ covered) / count,
    }


def _hit_chances(world: ReliefWorld, count: int) -> tuple[Array, Array]:
    """For each request, the highest chance that its crowd's devices hold its item, and that they or a UAV do."""
    config = world.config
    device_items = config.device_capacity_items
    either_items = device_items + config.capacity_items
    if not config.replays:
        popularity = mandelbrot_zipf(config.items, config.zipf_exponent)
        return np.full(count, popularity[:device_items].sum()), np.full(count, popularity[:either_items].sum())
    item = world.scene.requests.item[:count].astype(np.int64)
    crowd = world.scene.requests.crowd[:count]
    on_devices = _is_repeat(item * world.model.crowds + crowd) & (device_items > 0)
    on_either = _is_repeat(item) if config.capacity_items else on_devices
    return on_devices.astype(float), on_either.astype(float)


def _is_repeat(keys: Array) -> Array:
    repeats = np.ones(len(keys), bool)
    repeats[np.unique(keys, return_index=True)[1]] = False
    return repeats


def _best_cover(world: ReliefWorld, gains_s: Array) -> Array:
    """[slot * crowd]: the share of each that is covered, when the gains are greatest.

    Requests are taken to come evenly within a slot.
    """
    model = world.model
    slot_s = world.config.slot_s
    reach_m = model.range_m + world.config.walk_mps * slot_s  # a crowd moves within the slot
    starts_m = world.scene.crowds.places_m[:: model.ticks, : model.crowds][: world.slots]
    groups = [coverable_groups(places_m, reach_m) for places_m in starts_m]
    members = sparse.block_diag([sparse.csr_array(one.T.astype(float)) for one in groups])  # [slot * crowd, group]
    of_slot = sparse.block_diag([np.ones((1, len(one))) for one in groups])
    limits = sparse.bmat(
        [[sparse.identity(len(gains_s)), -members], [None, of_slot], [None, np.ones((1, members.shape[1]))]]
    )
    most = np.concatenate([np.zeros(len(gains_s)), np.full(world.slots, world.config.uavs), [_airborne_slots(world)]])
    solved = linprog(np.append(-gains_s, np.zeros(members.shape[1])), limits, most, bounds=(0, 1))
    if not solved.success:
        raise SatCacheError(f"the bound could not be computed: {solved.message}")
    return solved.x[: len(gains_s)]


def coverable_groups(places_m: Array, reach_m: float) -> Array:
    """[group, crowd]: sets of crowds that one UAV can cover, among which are all the largest.

    A disc over two or more can be moved until two of them lie on its edge.
    """
    first, second = np.triu_indices(len(places_m), 1)
    half_m = (places_m[second] - places_m[first]) / 2
    squares_m2 = (half_m**2).sum(axis=1)
    close = (squares_m2 > 0) & (squares_m2 <= reach_m**2)
    middles_m = (places_m[first] + half_m)[close]
    sideways_m = half_m[close, ::-1] * [1, -1] * np.sqrt(reach_m**2 / squares_m2[close] - 1)[:, None]
    centres_m = np.vstack([places_m, middles_m + sideways_m, middles_m - sideways_m])
    return np.unique(np.linalg.norm(centres_m[:, None] - places_m, axis=2) <= reach_m * (1 + 1e-9), axis=0)


def _airborne_slots(world: ReliefWorld) -> float:
    """The most that all UAVs together can spend in the air."""
    model = world.model
    config = world.config
    episode_s = world.slots * config.slot_s
    endurance_s = (model.battery_wh - model.reserve_wh) * HOUR_S / min(model.flight_w, model.hover_w) + model.tick_s
    by_swapping_s = config.uavs * (episode_s + model.swap_s) * endurance_s / (endurance_s + model.swap_s)
    swaps = config.pads * episode_s / model.swap_s if model.swap_s else math.inf
    return min(by_swapping_s, (config.uavs + swaps) * endurance_s) / config.slot_s
