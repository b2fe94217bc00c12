"""Two central placements for leo_cdn. The satellites take turns, and each picks what saves the team most for its size.

Both know only the request counts, the forecasts and the links, which an operator has.
"""

import math
from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple

import numpy as np

from satcache_agents.baselines.cdn import THRESHOLD
from satcache_agents.placement import Placement
from satcache_agents.policy import View
from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled
from satcache_env.scenarios.leo_cdn.interface import UNITS, Neighbours

HORIZONS = ("now", "in_2min", "in_10min", "in_75min", "in_a_day")  # the weights of the forecasts
MISS = {
    "queueing": (20.0, 10.0),  # ms that a miss waits
    "burden": (10.0, 8.0),  # ms that a miss of mean size makes the others wait
}
CANDIDATES = 2  # of each region's most requested items, this many caches' worth are considered
RIVALS = 3  # candidates that `greedy` weighs, for each one that it may add
MOST_SHARE = 0.9  # `static`'s waiting and loading are capped at this
DAY_S = 86_400
WORTH_S = 225  # worth is the ms saved in this time by an item of mean size, which is near 1 at the margin of a cache


class Problem(NamedTuple):
    """One round of planning, over a list of candidate items."""

    ids: Array  # [candidate]
    sizes: Array  # [candidate]
    rates: Array  # [satellite, candidate]: requests in `WORTH_S`
    miss_ms: Array  # [candidate]
    links: Neighbours
    holdings: Array  # [satellite, place]: the candidates that each holds, or is to hold once it has had its turn
    filled: Array  # [satellite]: how many

    def hold(self, satellite: int, candidates: Array) -> None:
        self.holdings[satellite, : len(candidates)] = candidates
        self.filled[satellite] = len(candidates)


def problem_of(view: View, k: dict[str, float], settings: Any) -> Problem | None:
    """None until the first counts have come."""
    central = view.central
    known = central.known_items()
    if not len(known.ids):
        return None
    listed = min(max(CANDIDATES * settings.capacity_items, 1), len(known.ids))
    popular = np.argpartition(np.negative(known.shares.T, order="C"), listed - 1)[:, :listed]
    cached = central.cached()
    rows = np.union1d(popular, np.flatnonzero(np.isin(known.ids, cached, kind="table")))
    ids = known.ids[rows]
    sizes = known.sizes[rows]

    forecasts = central.forecasts()
    weights = np.maximum([k.get(name, 0) for name in HORIZONS], 1e-6)
    expected = np.einsum("h,shr->sr", weights, forecasts) * (WORTH_S / settings.slot_s)
    rates = expected.astype(np.float32) @ known.shares[rows].T.astype(np.float32)

    # A satellite that is far from any gateway now will be near one when it has users, so all plan for their mean.
    links = central.links()
    now_ms = np.where(np.isfinite(links.ground_ms), links.ground_ms, settings.timeout_ms)
    ground_ms = np.average(now_ms, weights=forecasts[:, 0].sum(axis=1) + 1e-9)
    links = links._replace(ms=np.where(links.ms < ground_ms, links.ms, np.inf).astype(np.float32))
    miss_ms = ground_ms + k["queueing"] + k["burden"] * sizes / UNITS
    most_items = min(len(ids), settings.capacity_items * UNITS // sizes.min())
    holdings = np.zeros((len(cached), most_items), np.uint32)
    problem = Problem(ids, sizes, rates, miss_ms.astype(np.float32), links, holdings, np.zeros(len(cached), np.int64))
    candidate = np.full(max(ids[-1], cached.max(initial=0)) + 2, -1)  # by item, and for the padding
    candidate[ids] = np.arange(len(ids))
    for satellite, held in enumerate(candidate[cached]):
        problem.hold(satellite, np.sort(held[held >= 0]))
    return problem


@compiled
def worth_at(problem: Problem, holder: int) -> Array:
    """[candidate]: the delay that a copy here saves the team, given all other copies, for an item of mean size."""
    neighbours, ms, _ = problem.links
    saved = np.zeros(len(problem.ids), np.float32)
    otherwise = np.empty(len(saved), np.float32)
    for i in range(-1, neighbours.shape[1]):
        asker = holder if i < 0 else neighbours[holder, i]
        from_here = np.float32(0) if i < 0 else ms[holder, i]
        if np.isinf(from_here):
            break
        for item in range(len(saved)):
            otherwise[item] = problem.miss_ms[item]
        for j in range(-1, neighbours.shape[1]):
            other = asker if j < 0 else neighbours[asker, j]
            from_other = np.float32(0) if j < 0 else ms[asker, j]
            if other != holder and np.isfinite(from_other):
                for held in problem.holdings[other, : problem.filled[other]]:
                    otherwise[held] = min(otherwise[held], from_other)
        rates = problem.rates[asker]
        for item in range(len(saved)):
            saved[item] += rates[item] * max(otherwise[item] - from_here, np.float32(0))
    return saved * UNITS / problem.sizes


class Static(Placement):
    """One plan from the warm-up's counts, which is loaded before the measuring starts and stands for a whole day.

    In a longer episode it is made again every 24 hours, as a CDN's nightly filling is, or new items would outdate it.
    """

    broadcasts = ("loads",)
    constants: ClassVar = {
        "in_75min": (0.3, 0.2),
        "in_a_day": (1.0, 0.3),
        **MISS,
        "waiting": (0.5, 0.15),  # the share of the warm-up for which it counts requests
        "loading": (0.7, 0.15),  # the share of the rest over which it spreads its fetches
    }
    turns = 3  # of each satellite

    def reset(self, seed: int) -> None:
        settings = self.contract.settings
        self.warmup_slots = self.contract.max_cycles * (settings.warmup_share or 1 / 3)
        self.first_step = np.clip(self.k["waiting"], 0, MOST_SHARE) * self.warmup_slots
        loading_slots = min(self.k["loading"], MOST_SHARE) * (self.warmup_slots - self.first_step)
        self.pace = max(settings.capacity_items, 1) / max(loading_slots, 1)
        self.next_step = self.first_step

    def place(self, view: View) -> list[Array] | None:
        if view.step < self.next_step:
            return None
        problem = problem_of(view, self.k, self.contract.settings)
        if problem is None:
            return None
        self.next_step = view.step + DAY_S / self.contract.settings.slot_s
        space = view.central.space()
        plan = [problem.ids[:0]] * len(space.capacity)
        for holder in np.tile(np.flatnonzero(np.isfinite(problem.links.ground_ms)), self.turns):
            ranked = np.argsort(-worth_at(problem, holder))
            chosen = _that_fit(ranked, problem.sizes, space.capacity[holder])
            problem.hold(holder, chosen)
            plan[holder] = problem.ids[chosen]
        if (slots_left := math.floor(self.warmup_slots) - view.step) > 0:  # a plan of small items has more of them
            self.pace = max(self.pace or 0, math.ceil(max(map(len, plan)) / slots_left))
        return plan


@compiled
def _that_fit(ranked: Array, sizes: Array, room: int) -> Array:
    fits = np.zeros(len(ranked), np.bool_)
    for rank, item in enumerate(ranked):
        if sizes[item] <= room:
            fits[rank] = True
            room -= sizes[item]
    return ranked[fits]


class Budget(NamedTuple):
    """What one satellite may add before the next plan, and what an addition must be worth."""

    items: float
    room: int
    free: int
    tokens: float
    free_price: float
    paid_price: float


class Greedy(Placement):
    """It plans again every few minutes, for the coming ground tracks, and makes the swaps that are worth a write."""

    broadcasts: Collection[str] = ("loads",)
    constants: ClassVar = {
        "in_2min": (0.0, 0.04),
        "in_10min": (0.15, 0.08),
        "in_75min": (0.85, 0.15),
        "in_a_day": (0.3, 0.2),
        **MISS,
        **THRESHOLD,
        "pace": (0.3, 0.4),  # the log of the most caches' worth that a satellite fetches in an hour
    }
    period_s = 300

    def reset(self, seed: int) -> None:
        settings = self.contract.settings
        self.period_slots = max(round(self.period_s / settings.slot_s), 1)
        self.items_a_slot = math.exp(self.k["pace"]) * max(settings.capacity_items, 1) * settings.slot_s / 3600

    def place(self, view: View) -> list[Array] | None:
        if view.step % self.period_slots:
            return None
        problem = problem_of(view, self.k, self.contract.settings)
        if problem is None:
            return None
        space = view.central.space()
        plan = []
        most_new = 1
        for holder, ground_ms in enumerate(problem.links.ground_ms):
            worth = worth_at(problem, holder)
            held = problem.holdings[holder, : problem.filled[holder]].astype(np.int64)
            if np.isfinite(ground_ms):
                budget = self._budget(space, holder)
                least_worth = min(budget.free_price, budget.paid_price)
                rivals = _best_not_held(worth, held, least_worth, math.ceil(RIVALS * budget.items))
                kept, added = _swaps(held[np.argsort(worth[held])], rivals, worth, problem.sizes, budget)
                held = np.append(kept, added)
                problem.hold(holder, held)
                most_new = max(most_new, len(added))
            plan.append(problem.ids[held[np.argsort(-worth[held])]])
        self.pace = most_new / self.period_slots
        return plan

    def _budget(self, space: Any, holder: int) -> Budget:
        k = self.k
        free_share = space.free[holder] / max(space.capacity[holder], 1)
        token_share = max(space.tokens[holder], 0) / (space.bucket or 1)
        return Budget(
            items=self.items_a_slot * self.period_slots,
            room=space.room[holder],
            free=space.free[holder],
            tokens=space.tokens[holder] + space.refill * (self.period_slots - 1),
            free_price=math.exp(k["fill"] + k["patience"] * (free_share - 0.5)),
            paid_price=math.exp(k["price"] + k["thrift"] * (0.5 - token_share)),
        )


def _best_not_held(worth: Array, held: Array, least_worth: float, count: int) -> Array:
    """The best first."""
    is_rival = worth > least_worth
    is_rival[held] = False
    rivals = np.flatnonzero(is_rival)
    if len(rivals) > count:
        rivals = rivals[np.argpartition(-worth[rivals], count)[:count]]
    return rivals[np.argsort(-worth[rivals])]


@compiled
def _swaps(victims: Array, rivals: Array, worth: Array, sizes: Array, budget: Budget) -> tuple[Array, Array]:
    """Add rivals in place of victims, which come worst first, while that gains more than the price.

    Returns the victims that stay, and the rivals that enter.
    """
    enters = np.zeros(len(rivals), np.bool_)
    evicted = 0
    added = 0
    room = budget.room
    free = budget.free
    tokens = budget.tokens
    for rank, item in enumerate(rivals):
        size = sizes[item]
        if added >= budget.items:
            break
        if size <= min(free, room):
            if worth[item] <= budget.free_price:
                continue
            free -= size
        else:
            gain = worth[item] - budget.paid_price
            made = 0
            last = evicted
            while room + made < size and last < len(victims) and worth[victims[last]] < gain:
                made += sizes[victims[last]]
                last += 1
            if gain <= 0 or tokens <= 0 or room + made < size:
                continue
            evicted = last
            room += made
            tokens -= size
        enters[rank] = True
        room -= size
        added += 1
    return victims[evicted:], rivals[enters]
