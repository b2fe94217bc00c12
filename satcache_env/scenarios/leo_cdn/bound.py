"""A delay that no policy can beat. It leaves out waits and drops, which only add delay.

Where there are caches on the ground, it takes every fetch from there to hit in the quickest of them.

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

from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.core.lock_step import Episode, StepwiseBound
from satcache_env.kernels.jit import compiled, compiled_leaf, plain_or_compiled
from satcache_env.scenarios.leo_cdn.config import UNITS, Config
from satcache_env.scenarios.leo_cdn.network import Near
from satcache_env.scenarios.leo_cdn.scene import Played, from_the_ground_ms
from satcache_env.scenarios.leo_cdn.stores import allowance
from satcache_env.scenarios.leo_cdn.tiers import quickest_on_the_ground_ms
from satcache_env.scenarios.leo_cdn.world import CdnWorld

DENSITIES = np.geomspace(1e-8, 1, 61)  # an item's chance in its catalogue, over its size
FIRST_STEPS = np.geomspace(0.3, 0.02, 150)  # the subgradient's, in the first slot; any steps give a bound
LATER_STEPS = np.full(16, 0.025)
SETTLED = 3e-3  # a later slot's steps end once one of them lowers the sum by less than this share
PRICE_BAND = 1.5  # a cache's price seldom moves by more than this factor in a step


class Duals(NamedTuple):
    prices: Array  # [satellite]: of a unit of its space
    tolls: Array  # [satellite, catalogue, density], as shares of a miss's delay
    servers: Array  # the same shape: how many caches serve those requests; all zero between steps


class Knapsack(NamedTuple):
    """One cache's choice. A kind of item is a catalogue and a density."""

    heard: Array  # [catalogue]: whether it or a neighbour has requests for it; the other rows are not kept up
    profit: Array  # [catalogue, density]: for a unit of space
    kept: Array  # [catalogue, density]: the share that it takes
    undecided: Array  # kinds, by their flat index


class GridPlaces(NamedTuple):
    """Each is [item]."""

    chance: Array  # for which the other two were worked out
    lower: Array  # the density just below the item's
    upper_share: Array  # the part of the item that counts at the next one


def note(config: Config) -> str:
    text = (
        "The bound knows the true popularity and prices each cache's space, but has no queueing, no drops and no "
        "write limit. No policy beats it in expectation."
    )
    if config.replays:
        text = "The bound knows the whole trace and each cache's limits, and has no queueing or drops. It is loose."
    if config.pop_cache_items:
        text += " It takes every fetch from the ground to hit at the PoP."
    return text


@StepwiseBound
def bound(world: CdnWorld, seed: int) -> Episode[dict[str, float]]:
    world.reset(seed)
    scene = world.scene
    config = world.config
    least_origin_ms = quickest_on_the_ground_ms(config)
    relaxation = Relaxation(world)
    delay_ms = 0.0
    requests = 0
    repeats = []
    for cycle in range(world.plan.slots):
        measured = cycle >= world.plan.warmup_slots
        ground_ms = scene.now.network.routes.ms[:, 0] + least_origin_ms
        miss_ms = np.where(np.isfinite(ground_ms), ground_ms, config.timeout_ms)
        if measured and not world.plan.trace and config.capacity_items:
            delay_ms -= relaxation.most_saving(world, miss_ms)
        requested_before = scene.requested.copy() if measured and world.plan.trace else None
        yield
        played = scene.play(cycle)
        if measured:
            delay_ms += from_the_ground_ms(played.slot, ground_ms, config.timeout_ms).sum()
            requests += len(played.slot.item)
        if requested_before is not None:
            repeats.append(_repeats(played, miss_ms, requested_before))
        scene.move_on(cycle)
        yield
    if repeats:
        delay_ms -= _in_hindsight(world, *(np.concatenate(part) for part in zip(*repeats, strict=True)))
    return {"requests": requests, "delay_ms": float(delay_ms / (requests or np.nan))}


def _repeats(played: Played, miss_ms: Array, requested_before: Array) -> tuple[Array, Array, Array, Array]:
    """For each request that may hit: its satellite, its item, the ms to the nearest neighbour, and from there on."""
    slot = played.slot
    near = played.conditions.network.near
    first = np.isin(np.arange(len(slot.item)), np.unique(slot.item, return_index=True)[1])
    may_hit = (requested_before[slot.item] | ~first) & (slot.satellite >= 0)
    here = slot.satellite[may_hit]
    hop_ms = np.minimum(np.where(near.found > 0, near.ms[:, 0], np.inf), miss_ms)[here]
    return here, slot.item[may_hit], hop_ms, miss_ms[here] - hop_ms


def _in_hindsight(world: CdnWorld, satellites: Array, items: Array, local_ms: Array, remote_ms: Array) -> float:
    capacity = world.config.capacity_items * UNITS
    refill, bucket = allowance(world.config)
    sizes = world.caches.size
    most_debt = min(sizes.max(), capacity) if bucket else 0
    budget = capacity + bucket + refill * world.plan.slots + most_debt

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
    """The tolls, which are kept from slot to slot, and each item's place on the grid of densities."""

    def __init__(self, world: CdnWorld) -> None:
        items = world.contract.items
        catalogues = world.ground.regions + 2
        shape = len(world.contract.agents), catalogues, len(DENSITIES)
        self.duals = Duals(prices=np.zeros(shape[0]), tolls=np.zeros(shape), servers=np.zeros(shape))
        self.last_demand = np.zeros(shape[:2])
        self.places = GridPlaces(chance=np.zeros(items), lower=np.zeros(items, np.uint8), upper_share=np.zeros(items))
        self.steps = FIRST_STEPS

    def most_saving(self, world: CdnWorld, ground_ms: Array) -> float:
        """An upper bound on the ms that caches save in the coming slot, in expectation."""
        catalogues = world.audience.catalogues
        assert catalogues
        now = world.scene.now
        demand = world.audience.true_demand(now.moment.expected)
        capacity = world.config.capacity_items * UNITS
        space = _by_density(catalogues.home, catalogues.chance, world.caches.size, demand.shape[1], self.places)
        _inherit_tolls(now.network.near, demand, self.last_demand, self.duals.tolls)
        self.last_demand = demand
        savings = [np.inf]
        for step in self.steps:
            savings.append(_dual_step(now.network.near, ground_ms, demand, space, capacity, self.duals, step))
            if self.steps is LATER_STEPS and savings[-2] - savings[-1] < SETTLED * savings[-1]:
                break
        self.steps = LATER_STEPS
        return min(*savings, float(demand.sum(axis=1) @ ground_ms))


@compiled
def _by_density(home: Array, chance: Array, sizes: Array, catalogues: int, places: GridPlaces) -> Array:
    """[catalogue, density]: the space that items take. Each is split between two densities, and keeps its requests."""
    space = np.zeros((catalogues, len(DENSITIES)))
    per_log = (len(DENSITIES) - 1) / np.log(DENSITIES[-1] / DENSITIES[0])
    for item in range(len(chance)):
        if chance[item] == 0:
            continue
        if chance[item] != places.chance[item]:
            density = max(chance[item] / sizes[item], DENSITIES[0])
            lower = min(int(np.log(density / DENSITIES[0]) * per_log), len(DENSITIES) - 2)
            upper_share = (density - DENSITIES[lower]) / (DENSITIES[lower + 1] - DENSITIES[lower])
            places.chance[item] = chance[item]
            places.lower[item] = lower
            places.upper_share[item] = min(max(upper_share, 0), 1)
        space[home[item], places.lower[item]] += sizes[item] * (1 - places.upper_share[item])
        space[home[item], places.lower[item] + 1] += sizes[item] * places.upper_share[item]
    return space


@compiled_leaf
def _inherit_tolls(near: Near, demand: Array, last_demand: Array, tolls: Array) -> None:
    """A satellite that starts to hear of a catalogue takes the tolls of the neighbour that heard most of it."""
    for asker in range(len(demand)):
        for catalogue in range(demand.shape[1]):
            if demand[asker, catalogue] > 0 and last_demand[asker, catalogue] == 0:
                source = asker
                for other in near.satellite[asker, : near.found[asker]]:
                    if last_demand[other, catalogue] > last_demand[source, catalogue]:
                        source = other
                for k in range(len(DENSITIES)):
                    tolls[asker, catalogue, k] = tolls[source, catalogue, k]


@compiled
def _dual_step(
    near: Near, ground_ms: Array, demand: Array, space: Array, capacity: int, duals: Duals, step: float
) -> float:
    """The sum under the present tolls, which it then improves.

    Each cache fills itself with what profits it most for each unit, which sets the best price for its space.
    """
    fill = Knapsack(
        np.empty(len(space), np.bool_), np.zeros(space.shape), np.zeros(space.shape), np.empty(space.size, np.int64)
    )
    total = 0.0
    for holder in range(len(demand)):
        _profits(near, ground_ms, demand, duals.tolls, holder, fill.profit, fill.heard)
        profit, duals.prices[holder] = _fill(fill, space, capacity, duals.prices[holder])
        total += profit
        _count_servers(near, ground_ms, demand, duals.tolls, holder, fill.kept, duals.servers)
    return total + _collect_tolls(ground_ms, demand, space, duals.tolls, duals.servers, step)


@plain_or_compiled
def _asker(near: Near, ground_ms: Array, holder: int, i: int) -> tuple[int, float]:
    """The holder's i-th neighbour, or for -1 itself; and the share of a miss's delay that the holder would save it."""
    if i < 0:
        return holder, 1.0
    asker = near.satellite[holder, i]
    return asker, 1 - near.ms[holder, i] / ground_ms[asker]


@compiled_leaf
def _profits(near: Near, ground_ms: Array, demand: Array, tolls: Array, holder: int, out: Array, heard: Array) -> None:
    """For a unit of space, [catalogue, density]. Only the catalogues that the holder has `heard` of are written."""
    heard[:] = False
    for i in range(-1, near.found[holder]):
        asker, saved = _asker(near, ground_ms, holder, i)
        for catalogue in range(len(out)):
            worth = demand[asker, catalogue] * ground_ms[asker]
            if worth > 0:
                if not heard[catalogue]:
                    heard[catalogue] = True
                    out[catalogue] = 0
                for k in range(len(DENSITIES)):
                    out[catalogue, k] += worth * DENSITIES[k] * max(saved - tolls[asker, catalogue, k], 0.0)


@compiled_leaf
def _count_servers(
    near: Near, ground_ms: Array, demand: Array, tolls: Array, holder: int, kept: Array, servers: Array
) -> None:
    for i in range(-1, near.found[holder]):
        asker, saved = _asker(near, ground_ms, holder, i)
        for catalogue in range(len(kept)):
            if demand[asker, catalogue] * ground_ms[asker] > 0:
                for k in range(len(DENSITIES)):
                    servers[asker, catalogue, k] += kept[catalogue, k] * (saved > tolls[asker, catalogue, k])


@compiled_leaf
def _collect_tolls(ground_ms: Array, demand: Array, space: Array, tolls: Array, servers: Array, step: float) -> float:
    """Their sum. Then each rises where several caches serve its requests, and falls where none does."""
    total = 0.0
    for asker in range(len(demand)):
        for catalogue in range(len(space)):
            worth = demand[asker, catalogue] * ground_ms[asker]
            if worth > 0:
                for k in range(len(DENSITIES)):
                    toll = tolls[asker, catalogue, k]
                    total += worth * DENSITIES[k] * space[catalogue, k] * toll
                    tolls[asker, catalogue, k] = min(max(toll + step * min(servers[asker, catalogue, k] - 1, 2), 0), 1)
                    servers[asker, catalogue, k] = 0
    return total


@compiled_leaf
def _fill(fill: Knapsack, space: Array, capacity: int, price: float) -> tuple[float, float]:
    """Solve the fractional knapsack. Returns its total, and the profit of the last kind that it takes.

    `price` is a guess at that profit, which spares the ranking of the kinds that are far from it.
    """
    total, room, count, enough = _take_above(fill, space, capacity, price / PRICE_BAND, price * PRICE_BAND)
    if not enough:
        total, room, count, _ = _take_above(fill, space, capacity, 0.0, np.inf)
    profit = fill.profit.reshape(-1)
    while room > 0 and count:
        best = 0
        for i in range(count):
            if profit[fill.undecided[i]] > profit[fill.undecided[best]]:
                best = i
        catalogue, k = divmod(fill.undecided[best], len(DENSITIES))
        count -= 1
        fill.undecided[best] = fill.undecided[count]
        taken = min(space[catalogue, k], room)
        price = fill.profit[catalogue, k]
        fill.kept[catalogue, k] = taken / space[catalogue, k]
        room -= taken
        total += taken * price
    return total, price


@plain_or_compiled
def _take_above(fill: Knapsack, space: Array, capacity: int, low: float, high: float) -> tuple[float, float, int, bool]:
    """Take the kinds whose profit is above `high`, and list those from `low` up to it as undecided.

    Returns the total, the room that is left, the list's length, and whether the best filling ends within that list.
    """
    total = 0.0
    room = float(capacity)
    count = 0
    undecided_space = 0.0
    for catalogue in range(len(space)):
        for k in range(len(DENSITIES) if fill.heard[catalogue] else 0):
            fill.kept[catalogue, k] = 0
            if space[catalogue, k] == 0 or fill.profit[catalogue, k] <= low:
                continue
            if fill.profit[catalogue, k] > high:
                fill.kept[catalogue, k] = 1
                room -= space[catalogue, k]
                total += space[catalogue, k] * fill.profit[catalogue, k]
            else:
                fill.undecided[count] = catalogue * len(DENSITIES) + k
                count += 1
                undecided_space += space[catalogue, k]
    return total, room, count, 0 <= room <= undecided_space
