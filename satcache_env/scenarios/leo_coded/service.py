"""Storing shares of files, and serving requests from the blocks in view. `stored` is blocks, [file, satellite]."""

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_coded.audience import Slot


@compiled
def store(stored: Array, files: Array, shares: Array, blocks: int, capacity: int, overhead: float) -> int:
    """Fill each cache with its highest shares first, rounded to blocks. Returns the blocks newly written.

    `files` and `shares` are [satellite, C]. Coded blocks carry their coefficients; a whole file is kept uncoded.
    """
    written = 0
    for satellite in range(len(files)):
        room = capacity + 1e-9
        for place in np.argsort(-shares[satellite], kind="mergesort"):  # cached files come first, and so win ties
            if files[satellite, place] < 0:
                continue
            count = int(min(max(shares[satellite, place], 0), 1) * blocks + 0.5)
            if count == blocks and room >= blocks:
                room -= blocks
            else:
                count = min(count, int(room / (1 + overhead)))
                room -= count * (1 + overhead)
            written += max(count - stored[files[satellite, place], satellite], 0)
            stored[files[satellite, place], satellite] = count
    return written


@compiled
def open_window(stored: Array, ranked: Array, candidates: int) -> Array:
    """[satellite, C]: every file of which it holds blocks, then the others, each in the order of `ranked`, then -1."""
    files = np.full((stored.shape[1], candidates), -1, np.int32)
    held = np.zeros(stored.shape[1], np.int64)
    for file in ranked:
        for satellite in range(len(files)):
            if stored[file, satellite]:
                files[satellite, held[satellite]] = file
                held[satellite] += 1
    for satellite, count in enumerate(held):
        for file in ranked:
            if count == candidates:
                break
            if not stored[file, satellite]:
                files[satellite, count] = file
                count += 1
    return files


@compiled
def _in_view(stored: Array, file: int, seen: Array, but: int) -> tuple[int, int]:
    """The blocks on the satellites seen, but one, and the most on any of them."""
    total = most = 0
    for satellite in seen:
        if satellite >= 0 and satellite != but:
            total = total + stored[file, satellite]
            most = max(most, stored[file, satellite])
    return total, most


@compiled
def serve(slot: Slot, stored: Array, rank_cdf: Array) -> Array:
    """The independent blocks that each request finds. `rank_cdf` is [g, rank], summed along ranks."""
    blocks = rank_cdf.shape[1] - 1
    ranks = np.empty(len(slot.file), np.int64)
    for request, file in enumerate(slot.file):
        total, most = _in_view(stored, file, slot.seen[request], -1)
        ranks[request] = min(total, blocks)
        while most < blocks and ranks[request] and slot.luck[request] < rank_cdf[total, ranks[request] - 1]:
            ranks[request] -= 1
    return ranks


@compiled
def marginal_savings(slot: Slot, stored: Array, costs: Array, blocks: int) -> Array:
    """The cost that a satellite would save these requests with 1 to K blocks of a file: [file, satellite, K]."""
    gains = np.zeros((*stored.shape, blocks), np.float32)
    for request, file in enumerate(slot.file):
        for satellite in slot.seen[request]:
            others, most = _in_view(stored, file, slot.seen[request], satellite)
            if satellite >= 0 and most < blocks:
                for own in range(1, blocks + 1):
                    gains[file, satellite, own - 1] += costs[others] - costs[others + own] * (own < blocks)
    return gains
