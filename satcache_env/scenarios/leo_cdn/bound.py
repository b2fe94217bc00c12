"""A delay that no policy can beat. It leaves out queueing, which is never negative.

Synthetic demand: in each slot the caches may hold anything, as if writes were free. Each satellite's space has a price.
Any number of caches may serve a request, but each pays that request's toll. For any prices and tolls, the caches'
profits, plus all tolls, plus the worth of all space are at least the saving of any placement (weak duality).
Subgradient steps lower that sum, and go on from one slot to the next.

Two items of one catalogue with the same requests for each unit of size are alike, and the best profit of a unit is
convex in that density. So items are spread over a grid of densities, which can only raise the sum, and the work does
not grow with the catalogue.

A trace has no true rates. Its bound knows all requests beforehand, and lets a satellite hold at once all that it could
write in the whole episode. A request saves the hop to the nearest neighbour only if its own satellite holds the item,
and saves the rest if any satellite does.
"""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.lock_step import Episode, StepwiseBound
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.network import Near
from satcache_env.scenarios.leo_cdn.scene import Played
from satcache_env.scenarios.leo_cdn.stores import allowance
from satcache_env.scenarios.leo_cdn.world import CdnWorld

DENSITIES = np.geomspace(1e-8, 1, 61)  # an item's chance in its catalogue, over its size
FIRST_STEPS, LATER_STEPS = 150, 6


def note(config: Config) -> str:
    if config.replays:
        return "The bound knows the whole trace, counts each cache's size and writes, and has no queueing. It is loose."
    return (
        "The bound knows the true popularity and prices each cache's space, but has no queueing and no write limit. "
        "No policy beats it in expectation."
    )


@StepwiseBound
def bound(world: CdnWorld, seed: int) -> Episode[dict[str, float]]:
    world.reset(seed)
    scene = world.scene
    relaxation = Relaxation(world)
    delay_ms = 0.0
    requests = 0
    repeats = []
    for cycle in range(world.plan.slots):
        measured = cycle >= world.plan.warmup_slots
        if measured and not world.plan.trace and world.config.capacity_items:
            delay_ms -= relaxation.most_saving(world, scene.now.miss_ms)
        requested_before = scene.requested.copy() if measured and world.plan.trace else None
        yield
        played = scene.play(cycle)
        if measured:
            delay_ms += played.uncached_ms.sum()
            requests += len(played.slot.item)
        if requested_before is not None:
            repeats.append(_repeats(played, requested_before))
        yield
    if repeats:
        delay_ms -= _in_hindsight(world, *(np.concatenate(part) for part in zip(*repeats, strict=True)))
    return {"requests": requests, "delay_ms": float(delay_ms / requests)}


def _repeats(played: Played, requested_before: Array) -> tuple[Array, Array, Array, Array]:
    """For each request that may hit: its satellite, its item, the ms to the nearest neighbour, and from there on."""
    slot = played.slot
    near = played.conditions.network.near
    miss_ms = played.conditions.miss_ms
    first = np.isin(np.arange(len(slot.item)), np.unique(slot.item, return_index=True)[1])
    may_hit = (requested_before[slot.item] | ~first) & (slot.satellite >= 0)
    here = slot.satellite[may_hit]
    hop_ms = np.minimum(np.where(near.found > 0, near.ms[:, 0], np.inf), miss_ms)[here]
    return here, slot.item[may_hit], hop_ms, miss_ms[here] - hop_ms


def _in_hindsight(world: CdnWorld, satellites: Array, items: Array, local_ms: Array, remote_ms: Array) -> float:
    capacity, (refill, bucket), sizes = world.config.capacity_items * UNITS, allowance(world.config), world.caches.size
    budget = capacity + bucket + refill * world.plan.slots

    def knapsack(own: Array, savings: Array, room: float) -> float:
        distinct, row = np.unique(own, return_inverse=True)
        size = sizes[distinct].astype(float)
        density = np.bincount(row, savings, len(distinct)) / size * (size <= capacity)
        order = np.argsort(-density)
        return float(density[order] @ np.clip(room - (size[order].cumsum() - size[order]), 0, size[order]))

    order = np.argsort(satellites, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(satellites[order])) + 1)
    local = sum(knapsack(items[group], local_ms[group], budget) for group in groups)
    return local + knapsack(items, remote_ms, budget * len(world.contract.agents))


class Relaxation:
    """The prices and tolls, which are kept from slot to slot."""

    def __init__(self, world: CdnWorld) -> None:
        shape = len(world.contract.agents), world.ground.regions + 2, len(DENSITIES)
        self.tolls, self.steps = (
            np.zeros(shape),
            np.geomspace(0.3, 0.02, FIRST_STEPS),
        )  # as shares of the ground's delay

    def most_saving(self, world: CdnWorld, ground_ms: Array) -> float:
        """An upper bound on the ms that caches save in the coming slot, in expectation."""
        catalogues = world.audience.catalogues
        assert catalogues
        demand, capacity = (
            world.audience.true_demand(world.scene.now.moment.expected),
            world.config.capacity_items * UNITS,
        )
        space = _by_density(catalogues.home, catalogues.chance, world.caches.size, demand.shape[1], DENSITIES)
        best = float(demand.sum(axis=1) @ ground_ms)
        for step in self.steps:
            best = min(
                best, _dual_step(world.network.near, ground_ms, demand, space, DENSITIES, capacity, self.tolls, step)
            )
        self.steps = np.geomspace(0.05, 0.02, LATER_STEPS)
        return best


@compiled
def _by_density(home: Array, chance: Array, sizes: Array, catalogues: int, grid: Array) -> Array:
    """[catalogue, density]: the space that items take. Each is split between two densities, and keeps its requests."""
    space, per_log = np.zeros((catalogues, len(grid))), (len(grid) - 1) / np.log(grid[-1] / grid[0])
    for item in np.flatnonzero(chance):
        density = max(chance[item] / sizes[item], grid[0])
        low = min(int(np.log(density / grid[0]) * per_log), len(grid) - 2)
        high = min(max((density - grid[low]) / (grid[low + 1] - grid[low]), 0), 1)
        space[home[item], low] += sizes[item] * (1 - high)
        space[home[item], low + 1] += sizes[item] * high
    return space


@compiled
def _dual_step(
    near: Near, ground_ms: Array, demand: Array, space: Array, grid: Array, capacity: int, tolls: Array, step: float
) -> float:
    """The sum under these `tolls` [satellite, catalogue, density], which it then improves.

    Each cache fills itself with what profits it most for each unit, which sets the best price for its space.
    """
    total, servers = 0.0, np.zeros(tolls.shape)
    profit, kept = np.empty(space.shape), np.empty(space.shape)
    for holder in range(len(demand)):
        profit[:] = 0
        for i in range(-1, near.found[holder]):
            asker, ms = (holder, 0.0) if i < 0 else (near.satellite[holder, i], near.ms[holder, i])
            for catalogue in range(len(space)):
                worth = demand[asker, catalogue] * ground_ms[asker]
                if worth > 0:
                    saved = 1 - ms / ground_ms[asker]
                    for k in range(len(grid)):
                        profit[catalogue, k] += worth * grid[k] * max(saved - tolls[asker, catalogue, k], 0.0)
        total += _fill(profit.ravel(), space.ravel(), capacity, kept.ravel())
        for i in range(-1, near.found[holder]):
            asker, ms = (holder, 0.0) if i < 0 else (near.satellite[holder, i], near.ms[holder, i])
            for catalogue in range(len(space)):
                if demand[asker, catalogue] * ground_ms[asker]:
                    saved = 1 - ms / ground_ms[asker]
                    for k in range(len(grid)):
                        servers[asker, catalogue, k] += kept[catalogue, k] * (saved > tolls[asker, catalogue, k])
    for asker in range(len(demand)):
        for catalogue in range(len(space)):
            worth = demand[asker, catalogue] * ground_ms[asker]
            if worth > 0:
                for k in range(len(grid)):
                    toll = tolls[asker, catalogue, k]
                    total += worth * grid[k] * space[catalogue, k] * toll
                    tolls[asker, catalogue, k] = min(max(toll + step * min(servers[asker, catalogue, k] - 1, 2), 0), 1)
    return total


@compiled
def _fill(profit: Array, space: Array, capacity: int, kept: Array) -> float:
    """The fractional knapsack's total. The share that it takes of each kind goes into `kept`."""
    kept[:], room, total = 0, float(capacity), 0.0
    gainful = np.flatnonzero((profit > 0) & (space > 0))
    for kind in gainful[np.argsort(-profit[gainful])]:
        taken = min(space[kind], room)
        kept[kind], room, total = taken / space[kind], room - taken, total + taken * profit[kind]
        if room <= 0:
            break
    return total


Market = Relaxation  # its earlier name
