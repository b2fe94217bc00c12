"""Routing against the paper's Table II, a Monte Carlo LRU, and plain Python."""

from collections import OrderedDict

import numpy as np
import pytest
from helpers import random_actions, run, world_of

import satcache_env
from satcache_agents import View, load_policy
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.scenarios.leo_routing import service
from satcache_env.scenarios.leo_routing.stores import empty_stores, touch
from satcache_env.scenarios.leo_routing.tables import chance_cached, publish
from satcache_eval import benchmark, read_results


def held_by_cache(world):
    return world.held(np.arange(world.contract.items)).T


@pytest.mark.parametrize(("caches", "traffic_gb"), [(5, 77.852), (10, 73.062), (25, 65.132)])
def test_ocr_reproduces_table_two(caches, traffic_gb):
    metrics = run("leo_routing", "ocr", "paper", caches=caches)
    assert metrics["traffic_gb"] == pytest.approx(traffic_gb, rel=0.05)
    assert metrics["signalling_gb"] == pytest.approx(0.05 * caches, rel=0.01)
    assert metrics["probe_accuracy"] > 0.92


@pytest.mark.slow
def test_the_schemes_order_as_published():
    results = benchmark("leo_routing", "spfr,cr,ocr", preset="paper", seeds=1, jobs=1)
    assert results.mean("spfr", "traffic_gb").mean == pytest.approx(84.332, rel=0.05)
    assert results.mean("spfr", "signalling_gb").mean == 0
    assert results.mean("bound") < results.mean("ocr") < results.mean("cr") < results.mean("spfr")
    assert results.mean("cr", "probe_accuracy") < results.mean("ocr", "probe_accuracy")


@pytest.mark.parametrize(("waited", "error"), [(15, 0.02), (40, 0.03)])
def test_the_predicted_chance_matches_a_monte_carlo_lru(waited, error):
    rng, law, history = np.random.default_rng(0), mandelbrot_zipf(1682, 2.9, 500), 100_000  # a request a second
    stores = empty_stores(np.array([0]), 2, 50, 1682, 0)
    for request, item in enumerate(rng.choice(1682, history, p=law)):
        touch(stores, 0, item, float(request), 0.5)
    tables = publish(stores, float(history))
    cached = sorted(np.flatnonzero(tables.rank[0]), key=lambda item: -tables.rank[0, item])
    stayed = np.zeros(50)
    for _ in range(3000):
        cache = OrderedDict.fromkeys(cached)
        for item in rng.choice(1682, rng.poisson(waited), p=law):
            cache[item] = None
            cache.move_to_end(item)
            if len(cache) > 50:
                cache.popitem(last=False)
        stayed += [item in cache for item in cached]
    predicted = np.array([chance_cached(tables, 0, item, float(history + waited))[0] for item in cached])
    assert predicted == pytest.approx(stayed / 3000, abs=error + 0.01) and np.ptp(predicted) > 0.8


def test_the_gains_two_delays_are_what_the_world_charges():
    world, twin, rng = world_of("leo_routing"), world_of("leo_routing"), np.random.default_rng(0)
    promised, outcomes = 0, set()
    while not world.done:
        infos, (first, last), actions = world.infos, world.batch, random_actions(world.contract, rng)
        rewards = world.step(actions)
        twin.step(np.zeros(24, int))
        for request in range(first, last):
            agent, outcome = world.schedule.access[request], np.sign(world.probed[request])
            gain = (infos["saved_ms"] if outcome > 0 else -infos["wasted_ms"])[agent, actions[agent]]
            assert rewards[agent] == pytest.approx(gain * service.REWARD_PER_MS)
            promised += gain
            outcomes.add(outcome)
    spfr, ours = twin.metrics(), world.metrics()
    assert outcomes == {-1, 0, 1}
    assert (spfr["delay_ms"] - ours["delay_ms"]) * ours["requests"] == pytest.approx(promised)


@pytest.mark.parametrize("changes", [{}, {"fill": "access"}, {"on_path_hits": True}])
def test_delay_traffic_and_caches_match_plain_python(changes):
    from satcache_env.orbits.ground import ground_positions
    from satcache_env.orbits.propagate import propagate

    world, rng = world_of("leo_routing", **changes), np.random.default_rng(0)
    shell, schedule = world.network.shell, world.schedule
    caches = {satellite: OrderedDict() for satellite in world.stores.satellite}
    positions = propagate(shell.satellites, shell.start_jd, world.moments)[0]
    station = ground_positions(np.array([[39.9, 116.4]]), shell.start_jd, world.moments)[0]
    nodes, delay, traffic_kb, hits = np.concatenate([positions, station], axis=1), 0, 0, 0

    def path(candidate, request):
        route, toward = [schedule.access[request]], routes.toward[candidate, schedule.snapshot[request] - routes.first]
        while toward[route[-1]] >= 0:
            route.append(toward[route[-1]])
        return route

    def there_and_back(route, request, back_kb):
        km = np.linalg.norm(np.diff(nodes[schedule.snapshot[request], route], axis=0), axis=1).sum()
        sending = sum(5 * 8 / 50 + back_kb * 8 / (200 if node == 24 else 50) + 2 * 0.5 for node in route[1:])
        return np.array([2 * km / 299.792458 + sending, (len(route) - 1) * (5 + back_kb)])

    while not world.done:
        routes, batch, actions = world.routes, world.batch, random_actions(world.contract, rng)
        world.step(actions)
        for request in range(*batch):
            item, choice = schedule.item[request], actions[schedule.access[request]]
            cost, route = np.array([2 * shell.altitude_km / 299.792458 + 17.8, 105]), path(choice, request)
            if choice and item not in caches[route[-1]]:
                cost, route = cost + there_and_back(route, request, 5), path(0, request)
            if "on_path_hits" in changes:
                route = route[: next((i + 1 for i, node in enumerate(route) if item in caches.get(node, ())), None)]
            delay, traffic_kb = cost + there_and_back(route, request, 100) + np.array([delay, traffic_kb])
            hits += route[-1] != 24
            for cache in (caches[n] for n in ({route[0], route[-1]} if "fill" in changes else route) if n in caches):
                cache[item] = None
                cache.move_to_end(item)
                if len(cache) > 8:
                    cache.popitem(last=False)
    metrics = world.metrics()
    assert [set(np.flatnonzero(row)) for row in held_by_cache(world)] == [set(cache) for cache in caches.values()]
    assert [metrics[key] * metrics["requests"] for key in ("delay_ms", "hit_ratio")] == pytest.approx([delay, hits])
    assert metrics["traffic_gb"] == pytest.approx(traffic_kb / 1e6)


def test_a_step_is_the_longest_run_with_no_repeated_satellite_and_no_tables():
    world = world_of("leo_routing")
    access, period = world.schedule.access, world.schedule.seconds // 400
    for first, last in zip(world.starts[:-2], world.starts[1:-1], strict=True):
        assert len(set(access[first:last])) == last - first and period[first] == period[last - 1]
        assert access[last] in access[first:last] or period[last] != period[first]


def test_a_satellite_knows_its_own_cache_and_probes_and_of_other_caches_only_the_tables():
    world, rng, known, seen = world_of("leo_routing", items=12, table_period_s=1500), np.random.default_rng(0), {}, 0
    view, sent = View(world, "local"), held_by_cache(world)
    while not world.done:
        held, batch, period = held_by_cache(world), range(*world.batch), world.period
        for request in batch:
            agent, item = world.schedule.access[request], world.schedule.item[request]
            assert (view.feature("listed")[agent, 1:] == sent[:, item]).all()
            for cache, host in enumerate(world.stores.satellite):
                belief = held[cache, item] if host == agent else known.get((period, agent, item, cache + 1))
                features = [view.feature(name)[agent, cache + 1] for name in ("known_in", "known_out", "predicted")]
                assert features == [belief, not belief, belief] if belief is not None else features[:2] == [0, 0]
                seen += belief is not None and host != agent
        world.step(random_actions(world.contract, rng))
        for request in batch:
            key = (period, world.schedule.access[request], world.schedule.item[request], abs(world.probed[request]))
            known[key] = world.probed[request] > 0
        sent = sent if world.period == period else held_by_cache(world)
    assert seen > 100


def test_idle_agents_are_ignored_and_demand_is_the_same_under_every_policy():
    one, two = world_of("leo_routing"), world_of("leo_routing")
    policy = load_policy("ocr", one.contract)
    while not one.done:
        actions = policy.act(View(one, "local"))
        two.step(np.where(one.infos["active"], actions, 2))
        one.step(actions)
    assert one.metrics() == two.metrics()
    other = world_of("leo_routing", tables=False, placement="betweenness", on_path_hits=True, admission_power=2)
    np.testing.assert_equal((one.schedule, one.starts), (other.schedule, other.starts))


def test_requests_with_no_path_are_counted_and_stay_in_the_averages():
    metrics = run("leo_routing", "ocr", elevation_mask_deg=90, timeout_ms=1000, max_cycles=None)
    assert (metrics["requests"], metrics["unreachable_share"], metrics["hit_ratio"]) == (2000, 1, 0)
    assert metrics["delay_ms"] == pytest.approx(1000 + 2 * 3000 / 299.8 + 17.8, abs=0.1)


def test_failed_satellites_carry_nothing_from_the_time_that_they_fail():
    world = world_of("leo_routing", "paper", failed_share=0.4, failure_s=3000, requests=2000)
    dead, late = np.flatnonzero(~world.working), world.schedule.seconds > 3000
    assert len(dead) == 40 and np.isin(world.schedule.access[~late], dead).any()
    assert not np.isin(world.schedule.access[late], dead).any()
    before, after = world.network.trees(np.array([0.0, 3000]), world.working, dead[:0]).toward[0]
    assert np.isin(before, dead).any() and not np.isin(after, dead).any()
    metrics = run("leo_routing", "ocr", "paper", failed_share=0.4, requests=2000)
    assert metrics["requests"] == 2000 and 0 < metrics["unreachable_share"] < 1


def test_a_second_ground_station_shortens_paths():
    one, two = (run("leo_routing", "spfr", ground_stations=places) for places in ("40,116", "40,116; -34,-58"))
    assert two["delay_ms"] < 0.9 * one["delay_ms"]


def test_results_show_that_ncpca_changes_the_world(tmp_path):
    benchmark("leo_routing", "ocr,ncpca", preset="tiny", seeds=1, jobs=1, out=tmp_path)
    ocr, ncpca, _ = read_results(tmp_path).rows
    assert ocr["changed_settings"] == "" and "placement=betweenness" in ncpca["changed_settings"]
    assert "ncpca ran with its own settings" in (tmp_path / "report.html").read_text()
    with pytest.raises(SatCacheError, match="make the environment with"):
        load_policy("ncpca", world_of("leo_routing").contract)


def test_movielens_u_data_is_asked_for_in_time_order(write):
    trace = write(
        "u.data", "196\t242\t3\t881250949\n186\t302\t3\t891717742\n22\t377\t1\t878887116\n7\t242\t1\t900000000\n"
    )
    with pytest.warns(SatCacheWarning, match="4 requests"):
        assert world_of("leo_routing", trace=trace).schedule.item.tolist() == [0, 1, 2, 1]


def test_the_shipped_dqn_runs_on_real_orbits_with_a_real_trace(data):
    real = {"orbits": data / "orbits/oneweb.tle", "trace": data / "traces/ml-latest-small/ratings.csv"}
    with pytest.warns(SatCacheWarning, match="first 20,000"):
        spfr, dqn = (run("leo_routing", name, "paper", requests=20_000, **real) for name in ("spfr", "dqn"))
    assert dqn["delay_ms"] < spfr["delay_ms"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"planes": 7}, "multiple of planes"),
        ({"caches": 101}, "at most the 100"),
        ({"ground_stations": "40"}, "latitude and longitude"),
        ({"ground_stations": "116,40"}, "90"),
        ({"shell_altitude_km": 540}, "set orbits"),
    ],
)
def test_bad_settings_name_the_cause(settings, message):
    with pytest.raises(SatCacheError, match=message):
        satcache_env.make("leo_routing", **settings)
