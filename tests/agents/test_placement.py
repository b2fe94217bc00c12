"""Caches that follow a plan, and the two baselines that make one."""

import gymnasium
import numpy as np
import pytest
from helpers import ROOT, run, world_of
from plain_leo_cdn import Plain

import satcache_env
from satcache_agents import Placement, View
from satcache_agents.baselines import placements
from satcache_env import SatCacheError, SatCacheWarning
from satcache_eval import benchmark, prepare

EQUAL = {"size_spread": 0, "capacity_items": 3}


def following(*plans, **attributes):
    """An oracle that gives these plans, one a step, and then keeps the last."""

    def place(self, view):
        plan = plans[view.step] if view.step < len(plans) else None
        return plan(view) if callable(plan) else plan

    return type("Fixed", (Placement,), {"knows": "oracle", "place": place} | attributes)


def everywhere(*items):
    return np.tile(items, (24, 1))


def steps(policy, seed=0, **settings):
    """The world after each step, and who holds what: [item, satellite]."""
    world, policy = prepare(satcache_env.task("leo_cdn", "tiny", **settings), policy)
    world.reset(seed)
    policy.reset(seed)
    while not world.done:
        world.step(policy.act(View(world, policy.knows)))
        yield world, world.held(np.arange(world.contract.items))


def first_cache(policy, count, **settings):
    held = (held for _, held in steps(policy, **EQUAL | settings))
    return [np.flatnonzero(next(held)[:, 0]).tolist() for _ in range(count)]


def random_plan(rng, length):
    return np.array([rng.choice(400, length, replace=False) for _ in range(24)])


def test_when_writes_are_free_each_plan_is_wholly_on_board_after_one_step():
    rng = np.random.default_rng(0)
    plans = [random_plan(rng, 4) for _ in range(8)]
    for plan, (world, held) in zip(plans, steps(following(*plans), writes_per_day=10**6), strict=False):
        assert (world.sizes(plan).sum(axis=1) <= 96).all() and held[plan, np.arange(24)[:, None]].all()


@pytest.mark.parametrize("seed", range(3))
def test_no_plan_passes_the_write_budget_and_every_fetched_byte_crosses_its_links(seed):
    rng, before, written = np.random.default_rng(seed), False, np.zeros(24)
    plans = [random_plan(rng, 30) % 60 for _ in range(60)]
    for world, held in steps(following(*plans), seed, requests_per_slot=1, failed_share=0.1, writes_per_day=48):
        served, sizes, new = world.served, world.sizes(np.arange(len(held))), held & ~before
        written += sizes @ new
        assert (sizes @ held <= 96).all() and (written <= 96 + 192 * (1 + (world.cycle - 1) / 60) + sizes.max()).all()

        # What flows into a satellite, less what flows on, is what it stored or gave its user, less what it supplied.
        ports, link = served.network.ports.satellite, served.loads.link.reshape(24, 4)
        net = link.sum(axis=1) - np.bincount(ports[ports >= 0], link[ports >= 0], 24) - sizes @ new
        net[served.slot.satellite] -= sizes[served.slot.item] * (served.fetches.answered)
        for ways, items in ((served.fetches, served.slot.item), (served.prefetches, served.prefetched)):
            net += np.bincount(ways.server[ways.hit], sizes[items][ways.hit], 24)
        in_sight = (served.network.routes.onward.reshape(24, 3) < 0) & (served.network.routes.gateway >= 0)
        assert np.allclose(net[~in_sight.any(axis=1)], 0) and -net.sum() == pytest.approx(served.loads.gateway.sum())
        before = held
    assert np.median(written) > 96 + 1.8 * 192 and written.min() == 0  # the living use their budget, and the dead none


def test_a_cache_takes_the_best_first_and_evicts_only_what_the_plan_leaves_out():
    """A bucket holds one item, and half an hour's refill is enough to go into debt for the next."""
    policy = following(everywhere(1, 2, 3), everywhere(5, 2, 4), None, None, None, everywhere(2))
    caches = first_cache(policy, 8, writes_per_day=8, slot_s=1800)
    assert caches == [[1, 2, 3], [2, 3, 5]] + [[2, 4, 5]] * 6


def test_of_a_plan_that_is_too_long_the_end_goes_first_and_repeats_count_once():
    policy = following(everywhere(1, 1, -1, 2, 3, 4), everywhere(7, 8, 9, 3, 1, 2))
    assert first_cache(policy, 2, writes_per_day=8) == [[1, 2, 3], [1, 3, 7]]


def test_a_pace_spreads_the_fetches():
    assert first_cache(following(everywhere(3, 2, 1), pace=0.5), 6) == [[], [3], [3], [2, 3], [2, 3], [1, 2, 3]]


def test_it_routes_by_smoothed_unless_it_says_otherwise():
    def second(self, view):
        return np.tile([0, 1, 0], (24, 1))

    usual = following(everywhere(1))
    assert next(steps(usual))[0].config.routing == next(steps(lambda contract: usual(contract)))[0].config.routing
    assert next(steps(usual))[0].config.routing == "smoothed"
    assert next(steps(following(everywhere(1), routing="optimal")))[0].config.routing == "optimal"
    world, _ = next(steps(following(everywhere(1), routing="agent", route=second)))
    assert (world.served.split[:, 1] == 1).all()


def test_only_an_oracle_may_name_an_item_that_nobody_has_requested():
    def known(view):
        return everywhere(*view.central.known_items().ids[:3])

    def unheard(view):
        return everywhere(np.setdiff1d(np.arange(400), view.central.known_items().ids)[0])

    assert run("leo_cdn", following(None, None, known, knows="central"))["hit_ratio"] > 0
    with pytest.raises(SatCacheError, match="nobody has requested yet"):
        run("leo_cdn", following(None, None, unheard, knows="central"))


def test_the_central_view_tells_of_past_requests_links_and_caches():
    asked = np.zeros((500, 3))
    for world, held in steps("greedy", counts_half_life_s=1e11, max_cycles=12):  # noqa: B007
        np.add.at(asked, (world.served.slot.item, world.ground.region[world.served.slot.city]), 1)
    central = View(world, "central").central
    known, links, graph = central.known_items(), central.links(), Plain(world)
    assert known.ids.tolist() == np.flatnonzero(asked.any(axis=1)).tolist()
    np.testing.assert_allclose(known.counts, asked[known.ids] / 12, rtol=1e-4)
    np.testing.assert_allclose(known.shares, (asked / asked.sum(axis=0))[known.ids], rtol=1e-4)
    assert set(links.neighbours[5]) - {-1} == {way[1] for way in graph.near(5)}
    assert links.ground_ms[5] == pytest.approx(graph.routes(5)[0][0] + 200)
    assert set(central.cached()[5]) - {-1} == set(np.flatnonzero(held[:, 5])) != set()
    assert central.space().room[5] == 96 - world.sizes(np.flatnonzero(held[:, 5])).sum()
    assert not hasattr(View(world_of("leo_cdn", broadcasts="loads"), "central").central, "known_items")


def test_a_controller_pays_for_each_count_once_and_for_each_change():
    entries, before, pairs = 0, False, set()
    for world, held in steps("greedy", warmup_share=0, max_cycles=12, counts_period_s=60):
        slot = world.served.slot
        pairs = set(zip(slot.item, world.ground.region[slot.city], strict=True))
        entries += len(pairs) + (held != before).sum(axis=0) @ (1 + world.served.network.near.found)
        before = held
    assert world.metrics()["signalling_gb"] == pytest.approx((entries * 8 * 2500 + 4 * 4 * 24 * 12) / 1e9)


def test_a_copys_worth_is_the_delay_without_it_less_that_with_it():
    *_, (world, held) = steps("greedy", max_cycles=25)
    k = {"now": 1, "queueing": 0, "burden": 0}
    problem, graph = placements.problem_of(View(world, "central"), k, world.config), Plain(world)

    def delay(column, holders):
        ways = ([(0, s, []), *graph.near(s)] for s in range(24))
        quickest = [min([problem.miss_ms[column], *(ms for ms, h, _ in own if h in holders)]) for own in ways]
        return problem.rates[:, column] @ quickest

    worth = placements.worth_at(problem, 3)
    for column in range(0, len(worth), 9):
        holders = set(np.flatnonzero(held[problem.ids[column]]))
        saved = delay(column, holders - {3}) - delay(column, holders | {3})
        assert worth[column] == pytest.approx(saved * 8 / problem.sizes[column], rel=1e-3, abs=1e-3)


def test_static_is_placed_once_and_greedy_does_better():
    after_the_warm_up = [held for world, held in steps("static") if world.cycle >= 20]
    assert after_the_warm_up[0].sum() > 24 * 10 and (after_the_warm_up[0] == after_the_warm_up[-1]).all()
    example = f"{ROOT}/examples/my_placement.py:AlongTheTrack"
    results = benchmark("leo_cdn", ["no_cache", "lru", "static", "greedy", example], preset="tiny", jobs=1, bound=False)
    assert results.difference("greedy", "static").high < 0 and results.difference("greedy", "lru").high < 0
    assert results.difference(example, "no_cache").high < 0


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (following([1, 2, 3]), "one list of ids for each of the 24 agents"),
        (following(7), "not int"),
        (following(np.ones((24, 2))), "whole numbers, not float64"),
        (following(everywhere(10**6)), "ids run from 0 to"),
        (following(everywhere(-2)), "names item -2"),
        (following(everywhere(1), pace=0), "above 0"),
        (following(everywhere(1), route=lambda self, view: [1, 2]), r"shape \(24, 3\)"),
        (Placement, "must define place"),
    ],
)
def test_a_mistake_gets_one_line(policy, message):
    with pytest.raises(SatCacheError, match=message):
        run("leo_cdn", policy)


def test_a_placement_needs_a_world_that_follows_plans_and_such_a_world_needs_a_plan():
    with pytest.raises(SatCacheError, match="soc_video follows no plan"):
        run("soc_video", following(None))
    with pytest.warns(SatCacheWarning, match="no plan came"):
        run("leo_cdn", "random", caching="placement")


def test_it_runs_beside_compact_learners_and_never_takes_over_a_single_agent():
    policy = following(everywhere(1, 2))
    assert run("leo_cdn", policy, interface="compact") == run("leo_cdn", policy)
    with pytest.raises(SatCacheError, match="plans every cache"):
        gymnasium.make("satcache/leo_cdn-v0", preset="tiny", others="greedy")
