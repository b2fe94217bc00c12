"""Putting a trace's rows in time order."""

import numpy as np
import pyarrow as pa

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, index
from satcache_env.kernels.prefetch import LOOK_AHEAD, prefetch_row

_DIGIT_BITS = 11  # of the radix sort


def stable_order(times: Array) -> Array:
    """Where time and row fit into one integer, a radix sort is many times as fast as NumPy's stable one.

    NumPy's vectorised sort of the same integers is slow on AMD processors with AVX-512.
    """
    first = times.min()
    row_bits = len(times).bit_length()
    if times.dtype.kind != "i" or row_bits + (time_bits := (int(times.max()) - int(first)).bit_length()) > 63:
        return np.argsort(times, kind="stable")
    keys = times - first
    spare = np.arange(len(times))
    keys <<= row_bits
    keys |= spare
    for shift in range(row_bits, row_bits + time_bits, _DIGIT_BITS):
        _sort_by_digit(keys, shift, spare)
        keys, spare = spare, keys
    keys &= 2**row_bits - 1
    return keys


@compiled
def _sort_by_digit(keys: Array, shift: int, out: Array) -> None:
    """A stable counting sort."""
    mask = 2**_DIGIT_BITS - 1
    counts = np.zeros(mask + 1, np.int64)
    for key in keys:
        counts[key >> shift & mask] += 1
    free = np.cumsum(counts) - counts
    for key in keys:
        out[free[key >> shift & mask]] = key
        free[key >> shift & mask] += 1


def in_order(codes: Array, names: pa.Array, order: Array | None) -> tuple[Array, pa.Array]:
    """A column's codes and names after its rows are put in this order, numbered again by first appearance."""
    if order is None:
        return codes, names
    ordered = np.empty(len(order), codes.dtype)
    _take(codes, order, ordered)
    return ordered, names.take(_renumber(ordered, len(names)))


@compiled
def _take(codes: Array, order: Array, out: Array) -> None:
    """NumPy's `take`, with prefetching."""
    for i in range(len(order)):
        prefetch_row(codes, order[min(i + 4 * LOOK_AHEAD, len(order) - 1)])
        out[i] = codes[index(order[i])]


@compiled
def _renumber(codes: Array, count: int) -> Array:
    """In place, by first appearance. Returns the old number of each."""
    new = np.full(count, -1, np.int32)
    old = np.empty(count, np.int32)
    used = 0
    for i, code in enumerate(codes):
        if new[code] < 0:
            new[code] = used
            old[used] = code
            used = used + 1
        codes[i] = new[code]
    return old[:used]
