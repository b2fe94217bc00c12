"""The three tiers against plain Python, and CSVP's parts against planted truths."""

from collections import deque
from itertools import combinations, product

import numpy as np
import pytest
from helpers import random_actions, run, world_of
from scipy import stats
from scipy.special import expit

from satcache_agents.baselines.csvp import Csvp, ItemBandits, macro_values
from satcache_agents.baselines.social_factors import Pairs, SocialFactors
from satcache_env import SatCacheWarning
from satcache_env.scenarios.d2d_social import devices
from satcache_env.scenarios.d2d_social.bound import add_true_rates, most_saving
from satcache_env.scenarios.d2d_social.demand import draw
from satcache_env.scenarios.d2d_social.digests import blended_influence
from satcache_eval import benchmark


def warmed(**settings):
    world, rng = world_of("d2d_social", **settings), np.random.default_rng(0)
    for _ in range(10):
        world.step(random_actions(world.contract, rng))
    return world


def plain_law(world, user):
    """Zipf base × taste × ageing × boost, as the model states it."""
    audience, config = world.audience, world.config
    demand, (start, source), recent = audience.demand, audience.facts.graph, audience.recent
    friends, weights = source[start[user] : start[user + 1]], np.zeros(world.contract.items)
    for item in range(2, 62):  # by slot 10, two new items have replaced the oldest
        asked = sum(item in recent.item[recent.start[f] : recent.start[f + 1]] for f in friends) / max(len(friends), 1)
        ageing = (1 + (10 - audience.facts.born[item]) / config.ageing_slots) ** -config.ageing
        weights[item] = (
            demand.base[item] * demand.liking[user, demand.category[item]] * ageing * (1 + config.social_boost * asked)
        )
    return weights / weights.sum()


def test_requests_follow_the_stated_law():
    world, rng = warmed(social_boost=10), np.random.default_rng(1)
    for user in range(3):
        counts = np.bincount(
            draw(world.audience.law(10), np.full(100_000, user, np.int32), rng.random(100_000)), minlength=62
        )
        assert stats.chisquare(counts[2:], 100_000 * plain_law(world, user)[2:62]).pvalue > 0.005


def test_with_taste_ageing_and_boost_off_demand_is_plain_zipf():
    world = warmed(taste=0, ageing=0, social_boost=0, new_items_per_slot=0)
    law = world.audience.law(10)
    assert (law.liking == 1).all() and np.sort(law.weight)[::-1] == pytest.approx(np.arange(1, 61) ** -0.8)


def test_the_bounds_true_rates_match_plain_python():
    world = warmed(social_boost=10, device_capacity_items=3, d2d_range_m=40)
    audience, expected, rates = world.audience, *np.zeros((2, world.contract.items, 3))
    for user in range(30):
        chances = plain_law(world, user)
        for other in audience.near.user[slice(*audience.near.start[user : user + 2])]:
            chances[[item for item in audience.viewed[other] if item >= 0]] *= 1 - audience.willingness[other]
        chances[[item for item in audience.viewed[user] if item >= 0]] = 0
        expected[:, audience.cell[user]] += chances
    add_true_rates(rates, audience.law(10), audience.cell, audience.viewed, audience.near, audience.willingness)
    np.testing.assert_allclose(rates, expected, atol=1e-12)


def test_the_cheapest_source_serves_and_devices_are_lru():
    world, rng, viewed, delay = (
        world_of("d2d_social", warmup_share=0, device_capacity_items=2),
        np.random.default_rng(0),
        {},
        0,
    )
    for _ in range(30):
        positions = world.audience.crowd.positions
        world.step(random_actions(world.contract, rng))
        for user, item, cell, tier in zip(*world.slot, strict=True):
            reach, held = (
                np.linalg.norm(world.audience.stations[1:] - positions[user], axis=1),
                world.held(np.array([item]))[0],
            )
            assert cell == (1 + reach.argmin() if reach.min() <= 70 else 0)
            nearby = any(
                item in own and np.linalg.norm(positions[other] - positions[user]) <= 15
                for other, own in viewed.items()
            )
            ms = (
                0
                if item in viewed.get(user, ())
                else 10
                if nearby and tier == devices.DEVICE
                else 20
                if cell and held[cell]
                else 50
                if held[0]
                else 100
            )
            assert world.delays_ms[tier] == ms
            delay += ms
        for user, item in zip(world.slot.user, world.slot.item, strict=True):
            viewed[user] = [item, *(old for old in viewed.get(user, ()) if old != item)][:2]
    assert world.by_tier.all() and world.metrics()["delay_ms"] == pytest.approx(delay / 900)


def test_devices_share_as_often_as_they_are_willing():
    near = (np.array([0, 2, 2, 2]), np.array([1, 2]), np.ones(2))
    asking, uniform = np.zeros(50_000, np.int32), np.random.default_rng(0).random(50_000)
    _, shared = devices.serve_nearby(
        np.array([[-1], [0], [0]], np.int32), near, np.array([0, 0.3, 0.5]), asking, asking, uniform
    )
    assert shared / 50_000 == pytest.approx([0, 0.3, 0.35], abs=0.01)
    assert devices.willingness(1.0) == pytest.approx(2 / (1 + np.exp(-1)) - 1)


def test_a_creators_influence_by_hand():
    assert blended_influence(deque(np.array([[0.8], [0.3], [0.6]]))) == pytest.approx((0.8 + (0.3 + 0.6 / 2) / 1.5) / 2)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_at_or_below_brute_force_and_near_it(seed):
    rates = np.random.default_rng(seed).exponential(size=(6, 3)) ** 2
    caches = [np.isin(range(6), two) for two in combinations(range(6), 2)]
    best = max(
        (rates * np.maximum(50 * macro[:, None], 80 * np.column_stack([0 * a, a, b]))).sum()
        for macro, a, b in product(caches, repeat=3)
    )
    assert best - 1e-9 <= most_saving(rates, 2, 80, 50, np.zeros(3)) <= 1.1 * best


@pytest.mark.slow
def test_no_policy_beats_the_bound_beyond_noise():
    results = benchmark("d2d_social", preset="tiny", seeds=8, jobs=1)
    assert all(results.difference(name, "bound").high >= 0 for name in results.policies)


def test_per_item_linucb_is_ridge_regression_and_recovers_each_items_model():
    rng, bandits, items = np.random.default_rng(0), ItemBandits(9, 4, 2.0), np.array([7, 2])
    truth, contexts = rng.normal(size=(2, 4, 1)), rng.normal(size=(2, 3000, 4))
    rewards = (contexts @ truth)[..., 0] + rng.normal(0, 0.5, (2, 3000))
    bandits.update(items, contexts, rewards)
    mean, width = bandits.predict(items, np.tile(np.eye(4), (2, 1, 1)))
    inverse = np.linalg.inv(contexts[0].T @ contexts[0] + 2 * np.eye(4))
    assert mean[0] == pytest.approx(inverse @ contexts[0].T @ rewards[0]) and width[0] == pytest.approx(
        np.diag(inverse) ** 0.5
    )
    assert mean == pytest.approx(truth[..., 0], abs=0.03)


def test_the_factorisation_recovers_planted_groups_and_friends_place_a_silent_user():
    rng = np.random.default_rng(0)
    group, kind = np.arange(60) % 3, np.arange(30) % 3
    liked, silent = group[:, None] == kind, np.arange(60) < 12
    seen = liked & (rng.random(liked.shape) < 0.6) & ~silent[:, None]
    edges = Pairs(*np.nonzero((group[:, None] == group) & (rng.random((60, 60)) < 0.5)))

    def separation(graph, users):
        """The chance that an unseen item of the user's own kind is valued above one of another."""
        factors = SocialFactors(60, 30, 8, np.random.default_rng(1))
        for _ in range(400):
            factors.step(Pairs(*np.nonzero(seen)), np.arange(30), graph)
        chances = factors.chances(np.arange(30)).T
        assert chances == pytest.approx(expit(factors.vectors["U"] @ factors.vectors["C"].T), abs=1e-5)
        return np.mean(chances[users][(liked & ~seen)[users]][:, None] > chances[users][~liked[users]])

    assert separation(edges, ~silent) > 0.95
    assert separation(edges, silent) > 0.9 > 0.7 > separation(Pairs(edges.row[:0], edges.column[:0]), silent)


def test_the_macro_rule_puts_what_all_small_cells_list_first():
    values = np.array([[0, 9.0, 0], [0, 2, 2], [0, 1, 3], [0, 0, 1]])
    assert np.argsort(-macro_values(values, np.ones(3), 2)).tolist() == [1, 0, 2, 3]


@pytest.mark.slow
def test_with_the_social_boost_off_xi_gains_under_half_a_percent_of_delay():
    policies = {f"xi={xi}": lambda contract, xi=xi: Csvp(contract, alpha=0.5, xi=xi, ridge=10) for xi in (0, 0.5)}
    results = benchmark("d2d_social", policies, preset="tiny", settings={"social_boost": 0, "max_cycles": 120}, jobs=1)
    gain = results.difference("xi=0", "xi=0.5")
    assert gain.low < gain.high < 0.005 * results.mean("xi=0").mean


@pytest.mark.slow
def test_csvp_beats_the_papers_baselines_by_three_points():
    csvp = run("d2d_social", "csvp", "paper")
    for name in ("fifo", "lru", "lfu"):
        other = run("d2d_social", name, "paper")
        assert csvp["hit_ratio"] > other["hit_ratio"] + 0.03 and csvp["delay_ms"] < other["delay_ms"]


@pytest.mark.slow
def test_movielens_runs_with_its_genres(data):
    files = {
        key: data / "traces/ml-latest-small" / name
        for key, name in (("trace", "ratings.csv"), ("item_table", "movies.csv"))
    }
    with pytest.warns(SatCacheWarning, match="first 24,000"):
        results = benchmark("d2d_social", "lru,csvp,linucb", settings=files | {"max_cycles": 60}, seeds=1, jobs=1)
    assert results.mean("bound") < results.mean("linucb") < results.mean("lru") and results.mean("csvp") < results.mean(
        "lru"
    )
