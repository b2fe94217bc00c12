"""A cost that no placement can beat.

A user who sees r satellites sees at most r · M blocks. The best split of those among files is a multiple-choice
knapsack, solved by dynamic programming for each r. Where every user sees the same R satellites it can be reached. In a
shell it cannot, since one satellite serves users with different r.

A trace has no true popularity. Its bound knows each slot's requests beforehand, but like a policy it can store only
files that were asked for in an earlier slot.
"""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_coded.coding import cost_by_blocks
from satcache_env.scenarios.leo_coded.config import Config
from satcache_env.scenarios.leo_coded.world import CodedWorld


def note(config: Config) -> str:
    if config.replays:
        return "The bound knows each slot's requests beforehand, and fits the caches. No policy beats it on this trace."
    return "The bound is the best use of the blocks that each user has in view. No policy beats it in expectation."


def best_costs(config: Config) -> Array:
    """[g], up to K. K blocks cost nothing under any code, as they can be one whole file."""
    return np.append(cost_by_blocks(config)[: config.blocks], 0.0)


def bound(world: CodedWorld, seed: int) -> dict[str, float]:
    world.reset(seed)
    config = world.config
    costs = best_costs(world.config)
    total = 0.0
    requests = 0
    plans: dict[int, Array] = {}
    seen = np.zeros(world.contract.items, bool)
    for cycle in range(world.plan.slots):
        slot = world.audience.next_slot(cycle)
        if cycle >= world.plan.warmup_slots:
            in_view = (slot.seen >= 0).sum(axis=1)
            for count in np.unique(in_view).tolist():
                files = slot.file[in_view == count]
                if config.replays or count not in plans:
                    weights = np.bincount(files, seen[files]) / len(files) if config.replays else world.popularity()
                    plans[count] = knapsack(weights, costs, count * world.capacity)
                total += costs[plans[count][files]].sum()
            requests += len(slot.file)
        seen[slot.file] = True
    return {"requests": requests, "cost": float(total / requests)}


@compiled
def knapsack(weights: Array, costs: Array, budget: int) -> Array:
    """The blocks of each file, `budget` in all, that minimise Σ weight · costs[blocks]."""
    order = np.argsort(-weights, kind="mergesort")[: min(budget, np.count_nonzero(weights))]  # no others can get any
    blocks = np.zeros(len(weights), np.int64)
    budget = min(budget, len(order) * (len(costs) - 1))
    saved = np.zeros(budget + 1)
    taken = np.zeros((len(order), budget + 1), np.int8)
    for row, file in enumerate(order):
        for room in range(budget, 0, -1):
            for count in range(1, min(len(costs) - 1, room) + 1):
                value = saved[room - count] + weights[file] * (costs[0] - costs[count])
                if value > saved[room]:
                    saved[room] = value
                    taken[row, room] = count
    for row in range(len(order) - 1, -1, -1):
        blocks[order[row]] = taken[row, budget]
        budget -= taken[row, budget]
    return blocks
