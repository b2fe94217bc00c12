"""The Mandelbrot-Zipf law, and sampling from any law in constant time."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, index
from satcache_env.kernels.prefetch import prefetch_cell


class Laws(NamedTuple):
    """Laws over ranks with their alias tables (Walker's method), each [law, rank]."""

    probability: Array
    table: Array  # records of `keep`, the chance that a uniform draw of this rank stands, and `alias`, its rank if not


def mandelbrot_zipf(count: int, exponent: float, shift: float = 0.0) -> Array:
    """p ∝ (rank + shift)^−exponent, for ranks from 1."""
    weights = ((np.arange(1, count + 1) + shift) / (1 + shift)) ** -exponent
    return weights / weights.sum()


@lru_cache(maxsize=4)
def zipf_laws(count: int, exponents: tuple[float, ...], shift: float) -> Laws:
    probability = np.stack([mandelbrot_zipf(count, exponent, shift) for exponent in exponents])
    keep, alias = zip(*map(_alias_table, probability), strict=True)
    table = np.empty(probability.shape, [("keep", np.float32), ("alias", np.int32)])  # side by side: one cache miss
    table["keep"] = keep
    table["alias"] = alias
    return Laws(probability, table)


@compiled
def _alias_table(probability: Array) -> tuple[Array, Array]:
    mass = probability * len(probability)
    keep = np.ones(len(mass), np.float32)
    alias = np.arange(len(mass)).astype(np.int32)
    short = list(np.flatnonzero(mass < 1))
    tall = list(np.flatnonzero(mass >= 1))
    while short and tall:
        low = short.pop()
        high = tall[-1]
        keep[low] = mass[low]
        alias[low] = high
        mass[high] -= 1 - mass[low]
        if mass[high] < 1:
            short.append(tall.pop())
    return keep, alias


@compiled
def draw_items(table: Array, item_at: Array, law_of: Array, users: Array, uniform: Array) -> Array:
    """One item for each of `users`, from one uniform number each. `law_of` is [user], and `item_at` [law, rank].

    Each pass asks for the memory that the next will read, so that the waits for the large tables overlap.
    """
    count = table.shape[1]
    draws = len(users)
    ranks = np.empty(draws, np.int32)
    law = np.empty(draws, np.uint32)
    for i in range(draws):
        law[i] = law_of[index(users[i])]
        ranks[i] = min(int(uniform[i] * count), count - 1)
        prefetch_cell(table, law[i], ranks[i])
    for i in range(draws):
        entry = table[law[i], index(ranks[i])]
        ranks[i] += (entry["alias"] - ranks[i]) * (uniform[i] * count - ranks[i] >= entry["keep"])
        prefetch_cell(item_at, law[i], ranks[i])
    for i in range(draws):
        ranks[i] = item_at[law[i], index(ranks[i])]
    return ranks
