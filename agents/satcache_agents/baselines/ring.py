"""The central baselines of soc_video. Both plan one placement for the whole ring from estimated request rates.

Like every policy, they can give a satellite only what it holds or has just missed.
"""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from satcache_agents.policy import Policy, View
from satcache_env import Contract
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.soc_video.interface import build_links, build_street, saving

MOST_ROUNDS = 4  # in a slot; the next slot goes on from where this one stops


class Board(NamedTuple):
    """A row for each item that is anyone's candidate."""

    rates: Array  # [row, satellite]
    sizes: Array  # [row]
    holders: Array  # [row] uint64 bit masks: the plan
    offered: Array  # [row] uint64 bit masks: whose candidate it is
    rows: Array  # [satellite, C], -1 for padding
    free: Array  # [satellite]: space left under the plan
    saving_ms: Array  # [size, hops], never negative


@compiled
def _bit(satellite: int) -> np.uint64:
    return np.uint64(1) << np.uint64(satellite)


@compiled
def refill(board: Board, satellite: int, for_team: bool) -> bool:
    """Refill one cache by gain a byte, for the team or for its own users, if that gains. Says whether it did."""
    rates = board.rates
    sizes = board.sizes
    holders = board.holders
    saving_ms = board.saving_ms
    ring = len(board.free)
    bit = _bit(satellite)
    rows = board.rows[satellite][board.rows[satellite] >= 0]
    gains = np.zeros(len(rows))
    for i, row in enumerate(rows):
        for asker in range(0 if for_team else satellite, ring if for_team else satellite + 1):
            with_it = saving(saving_ms, sizes[row], holders[row] | bit, asker, ring)
            gains[i] += rates[row, asker] * (with_it - saving(saving_ms, sizes[row], holders[row] & ~bit, asker, ring))
    held = holders[rows] & bit != 0
    room = board.free[satellite] + sizes[rows[held]].sum()
    keep = np.zeros(len(rows), np.bool_)
    for i in np.argsort(-gains / sizes[rows], kind="mergesort"):
        keep[i] = sizes[rows[i]] <= room
        room -= sizes[rows[i]] * keep[i]
    if gains[keep].sum() <= gains[held].sum():
        return False
    for row in rows[keep != held]:
        holders[row] ^= bit
    board.free[satellite] = room
    return True


@compiled
def _moves(board: Board, giver: int, taker: int) -> tuple[Array, Array]:
    """The rows that could pass from giver to taker, and what each would change for the two: [move, 2]."""
    ring = len(board.free)
    both = _bit(giver) | _bit(taker)
    rates = board.rates
    sizes = board.sizes
    holders = board.holders
    offered = board.offered
    saving_ms = board.saving_ms
    rows = np.empty(board.rows.shape[1], np.int64)
    change = np.empty((board.rows.shape[1], 2))
    count = 0
    for row in board.rows[giver]:
        if row >= 0 and holders[row] & both == _bit(giver) and offered[row] & both == both:
            for side, asker in enumerate((giver, taker)):
                after = saving(saving_ms, sizes[row], holders[row] ^ both, asker, ring)
                before = saving(saving_ms, sizes[row], holders[row], asker, ring)
                change[count, side] = rates[row, asker] * (after - before)
            rows[count] = row
            count += 1
    return rows[:count], change[:count]


@compiled
def exchange(board: Board, a: int, b: int) -> bool:
    """Swap items between two satellites while neither's users lose and one's gain. Says whether any were swapped."""
    given, by_giving = _moves(board, a, b)
    taken, by_taking = _moves(board, b, a)
    sizes = board.sizes
    free = board.free
    swapped = False
    for i, x in enumerate(given):
        for j, y in enumerate(taken):
            for_a = by_giving[i, 0] + by_taking[j, 1]
            for_b = by_giving[i, 1] + by_taking[j, 0]
            if y >= 0 and min(for_a, for_b) >= 0 < max(for_a, for_b) and -free[b] <= sizes[y] - sizes[x] <= free[a]:
                board.holders[x] ^= _bit(a) | _bit(b)
                board.holders[y] ^= _bit(a) | _bit(b)
                free[a] -= sizes[y] - sizes[x]
                free[b] += sizes[y] - sizes[x]
                taken[j] = -1
                swapped = True
                break
    return swapped


@compiled
def _exchange_all(board: Board) -> bool:
    swapped = False
    for a in range(len(board.free)):
        for b in range(a):
            swapped |= exchange(board, a, b)
    return swapped


class RingPlanner(Policy):
    """A satellite's rates are estimated as those of the zone below it, mixed with its own and the street's."""

    knows = "central"
    grid: ClassVar = {
        "street_weight": (0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 1),
        "satellite_weight": (0, 0.1, 0.3, 0.6, 1),
    }

    def __init__(self, contract: Contract, street_weight: float = 0.2, satellite_weight: float = 0) -> None:
        super().__init__(contract)
        near = 1 - street_weight
        self.mix = np.array([near * satellite_weight, near * (1 - satellite_weight), street_weight])
        links = build_links(contract.settings, build_street(contract.settings, contract.max_cycles))
        self.saving_ms = np.maximum(links.saving_ms, 0)
        self.bits = np.uint64(1) << np.arange(len(contract.agents), dtype=np.uint64)

    def act(self, view: View) -> Array:
        board = self.board(view)
        if not len(board.sizes):
            return np.zeros(board.rows.shape)
        for _ in range(MOST_ROUNDS):
            if not self.improve(board):
                break
        return (board.holders[board.rows] & self.bits[:, None] != 0) & (board.rows >= 0)

    def board(self, view: View) -> Board:
        ids = view.infos["item_ids"]
        central = view.central
        valid = ids >= 0
        items, inverse = np.unique(ids[valid], return_inverse=True)
        rows = np.full(ids.shape, -1)
        sizes = np.zeros(len(items), np.int64)
        offered = np.zeros(len(items), np.uint64)
        rows[valid] = inverse
        sizes[inverse] = view.infos["item_sizes"][valid]
        np.add.at(offered, inverse, self.bits[np.nonzero(valid)[0]])
        cached = view.feature("cached") > 0
        free = view.infos["room"] - (view.infos["item_sizes"] * cached).sum(axis=1)
        rates = (central.rates(items).reshape(-1, 3) @ self.mix).reshape(len(items), len(ids))
        return Board(rates, sizes, central.held(items) @ self.bits, offered, rows, free, self.saving_ms)

    @abstractmethod
    def improve(self, board: Board) -> bool:
        """One round. Says whether the plan changed."""


class Greedy(RingPlanner):
    def improve(self, board: Board) -> bool:
        return sum(refill(board, satellite, True) for satellite in range(len(board.free))) > 0


class Esm(RingPlanner):
    """Exchange-stable matching: a satellite, acting for its own users, trades with uncached items and with others."""

    def improve(self, board: Board) -> bool:
        return sum(refill(board, satellite, False) for satellite in range(len(board.free))) + _exchange_all(board) > 0
