"""The ring's bound against brute force, and its central baselines against their definitions."""

from itertools import combinations, product

import numpy as np
import pytest
from helpers import world_of
from hypothesis import given
from hypothesis import strategies as st

from satcache_agents import View, load_policy
from satcache_agents.registry import BASELINES, names_for
from satcache_env.scenarios.soc_video.bound import Market, best_responses, most_saving
from satcache_eval import benchmark


def market_of(seed, ring, items, capacity):
    rng = np.random.default_rng(seed)
    saving = np.arange(4)[:, None] * np.maximum(1 - np.arange(ring + 1) * rng.uniform(0.02, 0.8), 0)
    saving[:, ring // 2 + 1 :] = 0
    return Market(rng.exponential(size=(items, ring)) ** 2, rng.integers(1, 4, items), saving, capacity)


def saved(market, item, holders, askers=None):
    ring = market.rates.shape[1]
    hops = [min((min((h - s) % ring, (s - h) % ring) for h in holders), default=ring) for s in range(ring)]
    return sum(market.rates[item, s] * market.saving_ms[market.sizes[item], hops[s]] for s in askers or range(ring))


def subsets(count):
    return [chosen for size in range(count + 1) for chosen in combinations(range(count), size)]


@given(st.integers(0, 10**6), st.integers(1, 7))
def test_each_item_takes_the_best_of_all_sets_of_holders(seed, ring):
    market, prices = market_of(seed, ring, 5, 3), np.random.default_rng(seed).uniform(0.1, 3, ring)
    profits = [
        max(
            saved(market, item, holders) - market.sizes[item] * prices[list(holders)].sum() for holders in subsets(ring)
        )
        for item in range(5)
    ]
    worth = market.rates.sum(1) * market.saving_ms[market.sizes, 0]
    assert best_responses(market, worth, prices)[0] == pytest.approx(sum(profits))


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_on_delay_is_at_or_below_brute_force_and_near_it(seed):
    market = market_of(seed, 3, 5, 4)
    values = {(item, holders): saved(market, item, holders) for item in range(5) for holders in subsets(3)}
    fitting = [cache for cache in subsets(5) if market.sizes[list(cache)].sum() <= 4]
    best = max(
        sum(values[item, tuple(s for s in range(3) if item in caches[s])] for item in range(5))
        for caches in product(fitting, repeat=3)
    )
    assert best - 1e-9 <= most_saving(market)[0] <= 1.2 * best


@pytest.mark.parametrize(
    "settings", [{}, {"chunk_segments": 1, "candidates": None}, {"capacity_mb": 1000, "candidates": None}]
)
@pytest.mark.slow
def test_no_policy_beats_the_bound_beyond_noise(settings):
    names = [*names_for(BASELINES, "soc_video"), "maddpg"]
    results = benchmark("soc_video", names, preset="tiny", settings=settings, seeds=8, jobs=1)
    for name in names:
        assert results.difference(name, "bound").high >= 0, name
    assert results.gap_closed("greedy").mean > 0.7 or "capacity_mb" in settings  # and it is not far off


@pytest.mark.parametrize("name", ["greedy", "esm"])
def test_a_settled_plan_leaves_no_gainful_trade_with_an_uncached_item(name):
    world = world_of("soc_video", min_video_s=4, max_video_s=4, capacity_mb=5)  # equal sizes
    policy, view = load_policy(name, world.contract), View(world, "central")
    for _ in range(20):
        world.step(policy.act(view))
    board = policy.board(view)
    assert not all(policy.improve(board) for _ in range(50))
    market = Market(board.rates, board.sizes, board.saving_ms, 0)
    for here, rows in enumerate(board.rows):
        gains = {True: [], False: []}
        for row in rows[rows >= 0]:
            holders, askers = {s for s in range(4) if int(board.holders[row]) >> s & 1}, [here] * (name == "esm")
            gain = saved(market, row, holders | {here}, askers) - saved(market, row, holders - {here}, askers)
            gains[here in holders].append(gain)
        assert len(gains[True]) == 5 and min(gains[True]) >= max(gains[False], default=0) - 1e-9
