"""leo_cdn's optimal routing, bound and marginal savings, against solvers and brute force."""

import numpy as np
import pytest
from helpers import REAL_NETWORK, random_actions, run, world_of
from plain_leo_cdn import Plain, wait
from scipy.optimize import linprog, minimize
from scipy.sparse import dok_array

import satcache_env
from satcache_agents.registry import BASELINES, names_for
from satcache_env.scenarios.leo_cdn import bound, routing
from satcache_env.scenarios.leo_cdn.marginal import marginal_savings
from satcache_env.scenarios.leo_cdn.traffic import Capacities
from satcache_eval import benchmark

POLICIES = names_for(BASELINES, "leo_cdn")
IDLE = {"queueing_ms": 0, "gateway_gbps": 1e6, "link_gbps": 1e6, "downlink_gbps": 1e6}  # no waits and no drops


@pytest.mark.parametrize("seed", range(3))
def test_optimal_routing_matches_a_convex_solver(seed):
    world, rng = world_of("leo_cdn", seed=seed), np.random.default_rng(seed)
    graph, ground, capacities = (
        Plain(world),
        rng.exponential(20, 24),
        Capacities(150.0, np.full(4, 160.0), 10.0, 1000.0),
    )
    ways = [way for here in range(24) for way in graph.routes(here)]
    uses = np.array(
        [[link in path for _, _, path in ways] for link in {link for way in ways for link in way[2]}], float
    )
    ends = np.array([[gateway == g for _, gateway, _ in ways] for g in range(4)], float)

    def delay(split):
        flows = split.ravel() * ground.repeat(3)
        queueing = sum(
            10 * flow * wait(flow / rate) + 1000 * max(flow - rate, 0)
            for matrix, rate in ((uses, 150), (ends, 160))
            for flow in matrix @ flows
        )
        return (flows @ [way[0] for way in ways] + queueing) / ground.sum()

    whole = {"type": "eq", "fun": lambda split: split.reshape(24, 3).sum(axis=1) - 1}
    best = minimize(delay, np.full(72, 1 / 3), bounds=[(0, 1)] * 72, constraints=whole, options={"maxiter": 300}).fun
    assert delay(routing.optimal_split(world.network.routes, ground, np.zeros(96), capacities)) == pytest.approx(
        best, rel=2e-3
    )
    assert delay(np.tile([1.0, 0, 0], 24)) > 1.02 * best


def test_no_policy_beats_the_bound_beyond_noise():
    results = benchmark("leo_cdn", POLICIES, preset="tiny", settings=IDLE | {"writes_per_day": 5000}, seeds=5, jobs=1)
    for name in POLICIES:
        assert results.difference(name, "bound").high >= 0, name
    lru_ms, planner_ms, bound_ms = (results.mean(name).mean for name in ("lru", "myopic_planner", "bound"))
    assert lru_ms - planner_ms > 0.5 * (lru_ms - bound_ms)  # with free writes and no queues, it is not far off


@pytest.mark.parametrize("settings", [{"pop_cache_items": 400}, {"pop_cache_items": 0, "countries": "CN,IN,US"}])
def test_nor_on_the_real_network(settings):
    settings = REAL_NETWORK | IDLE | {"writes_per_day": 5000} | settings
    results = benchmark(
        "leo_cdn", ["no_cache", "lru", "myopic_planner"], preset="tiny", settings=settings, seeds=4, jobs=1
    )
    for name in results.policies:
        assert results.difference(name, "bound").high >= 0, name
    assert results.mean("bound").mean > 0.6 * results.mean("myopic_planner").mean


def test_with_no_cache_in_space_the_bound_is_the_round_trip_to_the_pop():
    settings = REAL_NETWORK | IDLE | {"capacity_items": 0, "routing": "nearest"}
    to_the_pop = run("leo_cdn", "no_cache", **settings, origin_ms=0)["delay_ms"]
    assert satcache_env.task("leo_cdn", "tiny", **settings).bound(0)["delay_ms"] == pytest.approx(to_the_pop)


def test_a_slots_bound_is_just_above_the_linear_programs_saving():
    world = world_of("leo_cdn", items=40, capacity_items=2)
    demand, shares = world.true_demand(world.scene.constellation.now.expected, np.arange(world.contract.items))
    rates, graph, sizes = demand @ shares.T, Plain(world), world.caches.size
    ways = [(s, h, ms) for s in range(24) for ms, h, _ in [(0, s, []), *graph.near(s)]]
    served = [(s, h, i, rates[s, i] * (world.ground_ms[s] - ms)) for s, h, ms in ways for i in np.flatnonzero(rates[s])]
    holds, matrix = len(served), dok_array((len(served) + rates.size + 24, len(served) + rates.size))
    for k, (s, h, i, _) in enumerate(served):
        matrix[k, k], matrix[k, holds + h * len(sizes) + i], matrix[holds + s * len(sizes) + i, k] = 1, -1, 1
    for h, i in np.ndindex(rates.shape):
        matrix[holds + rates.size + h, holds + h * len(sizes) + i] = sizes[i]
    limits = np.repeat([0, 1, 16], [holds, rates.size, 24])
    best = -linprog(-np.append([way[3] for way in served], np.zeros(rates.size)), matrix, limits, bounds=(0, 1)).fun
    assert best <= bound.Relaxation(world).most_saving(world, world.ground_ms) <= 1.05 * best


def test_a_marginal_saving_is_the_expected_delay_without_that_copy_less_that_with_it():
    world, rng = world_of("leo_cdn"), np.random.default_rng(0)
    for _ in range(15):
        world.step(random_actions(world.contract, rng))
    graph, (satellites, rows) = Plain(world), np.nonzero(world.items >= 0)
    satellites, items = satellites[::7], world.items[satellites, rows][::7]
    demand, shares = world.true_demand(world.scene.constellation.now.expected, items)

    def delay(item, holders):
        return np.array(
            [
                min([world.ground_ms[s], *(ms for ms, h, _ in [(0, s, []), *graph.near(s)] if h in holders)])
                for s in range(24)
            ]
        )

    miss_ms = np.column_stack([world.ground_ms, np.zeros(24)])
    found = marginal_savings(
        world.caches.holders,
        world.network.near,
        world.ground_ms,
        miss_ms,
        demand,
        shares,
        satellites,
        items,
        world.sizes(items),
    )
    for satellite, item, share, saved in zip(satellites, items, shares, found, strict=True):
        holders = set(np.flatnonzero(world.held(np.array([item]))[0]))
        each = (demand @ share) * (delay(item, holders - {satellite}) - delay(item, holders | {satellite}))
        assert saved == pytest.approx([each[satellite], each.sum() - each[satellite]], abs=1e-9)
    assert found.min(axis=0).max() == 0 < found.max(axis=0).min()
