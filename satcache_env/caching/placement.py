"""Caches that move toward a plan, as fast as the write limit allows."""

import math
from typing import Any, NamedTuple

import numpy as np

from satcache_env.caching.store import Caches, evict, holds, may_write, pay, write
from satcache_env.core.arrays import Array
from satcache_env.errors import SatCacheError
from satcache_env.kernels.jit import compiled, compiled_leaf

SHAPE = "a plan must be item ids of shape [agent, k], best first and padded with -1"


class Plan(NamedTuple):
    items: Array  # [node, rank], without repeats: those that fit, then those that do not, then -1
    wanted: Array  # [node]: how many fit
    done: Array  # [node]: how many of the first ranks are on board


def checked_ids(plan: Any, nodes: int, items: int) -> Array:
    """As int32 [node, k]. Rows of different lengths are padded."""
    try:
        rows = [np.asarray(row) for row in plan]
    except (TypeError, ValueError):
        raise SatCacheError(f"{SHAPE}, not {type(plan).__name__}") from None
    if len(rows) != nodes or any(row.ndim != 1 for row in rows):
        raise SatCacheError(f"{SHAPE}; give one list of ids for each of the {nodes} agents")
    if wrong := [row.dtype for row in rows if row.size and row.dtype.kind not in "iu"]:
        raise SatCacheError(f"{SHAPE}; they must be whole numbers, not {wrong[0]}")
    ids = np.full((nodes, max(map(len, rows))), -1, np.int64)
    for node, row in enumerate(rows):
        ids[node, : len(row)] = row
    if (outside := ids[(ids < -1) | (ids >= items)]).size:
        raise SatCacheError(f"the plan names item {outside[0]}, but ids run from 0 to {items - 1}")
    return ids.astype(np.int32)


@compiled
def plan_of(ids: Array, caches: Caches) -> Plan:
    """Each cache wants its items in order, and passes over those that no longer fit."""
    plan = Plan(np.full(ids.shape, -1, np.int32), np.zeros(len(ids), np.int64), np.zeros(len(ids), np.int64))
    listed = caches.scratch
    for node in range(len(ids)):
        room = caches.capacity[node]
        count = 0
        for item in ids[node]:
            if item >= 0 and not listed[item] and caches.size[item] <= room:
                listed[item] = 1
                room -= caches.size[item]
                plan.items[node, count] = item
                count += 1
        plan.wanted[node] = count
        for item in ids[node]:
            if item >= 0 and not listed[item]:
                listed[item] = 1
                plan.items[node, count] = item
                count += 1
        listed[plan.items[node, :count]] = 0
    return plan


def items_in_step(pace: float | None, step: int) -> float:
    """How many a cache may fetch in this step, so that it averages `pace` items a step."""
    return math.inf if pace is None else float(math.floor(pace * (step + 1)) - math.floor(pace * step))


@compiled
def follow(plan: Plan, caches: Caches, can_fetch: Array, most_items: float) -> tuple[Array, Array]:
    """Store the best missing items. Returns the node and the item of each write."""
    nodes = np.empty(np.sum(plan.wanted - plan.done), np.int32)
    items = np.empty(len(nodes), np.int32)
    count = 0
    for node in range(len(can_fetch)):
        if not can_fetch[node]:
            continue
        first = count
        for rank in range(plan.done[node], plan.wanted[node]):
            item = plan.items[node, rank]
            size = caches.size[item]
            if not holds(caches.holders, item, node):
                if count - first >= most_items or not may_write(caches, node, size):
                    break
                pay(caches, node, size)
                _make_room(plan, caches, node, size)
                write(caches, node, item, size)
                nodes[count] = node
                items[count] = item
                count += 1
            if rank == plan.done[node]:
                plan.done[node] += 1
    return nodes[:count], items[:count]


@compiled_leaf
def _make_room(plan: Plan, caches: Caches, node: int, size: int) -> None:
    """Evict items that the plan does not name, and then from its end, where it names more than fits."""
    if caches.room[node] >= size:
        return
    worth = caches.scratch  # 0 for an item that is not named
    ranks = plan.items.shape[1]
    for rank, item in enumerate(plan.items[node]):
        if item >= 0:
            worth[item] = ranks - rank
    stored = caches.stored[node]
    while caches.room[node] < size:
        victim = 0
        for place in range(caches.filled[node]):
            if worth[stored[place]] < worth[stored[victim]]:
                victim = place
        evict(caches, node, victim)
    for item in plan.items[node]:
        if item >= 0:
            worth[item] = 0
