"""Users' own metrics."""

import numpy as np
import pytest
from helpers import ROOT, run, world_of

import satcache_env
from satcache_env import SatCacheError, load_plugins, register_metric
from satcache_env.registry import BUILT_IN
from satcache_env.scenarios.leo_cdn import observer
from satcache_eval import read_results
from satcache_train import train

pytestmark = pytest.mark.usefixtures("registries")
EXAMPLE = ROOT / "examples/my_metrics.py"


@pytest.mark.parametrize("scenario", BUILT_IN)
def test_a_metric_is_the_mean_over_just_the_measured_steps(scenario):
    counts = []
    register_metric("asked", lambda world: counts.append(len(world.outcomes().item)) or counts[-1])
    metrics = run(scenario, "random", metrics="asked")
    assert sum(counts) == metrics["requests"] and metrics.pop("asked") == pytest.approx(np.mean(counts))
    assert str(metrics) == str(run(scenario, "random"))


def test_the_slots_report_adds_up_to_the_built_in_metrics():
    def of_slot(name, function):
        register_metric(name, lambda world: function(world.last_slot()))

    of_slot("delay", lambda slot: slot.delay_ms.mean())
    of_slot("local", lambda slot: np.mean(slot.source == "own"))
    of_slot("asked", lambda slot: slot.size_gb.sum())
    of_slot("fetched", lambda slot: slot.gateway_gb.sum())
    of_slot("missed", lambda slot: slot.size_gb[slot.source == "ground"].sum())
    found = run("leo_cdn", "lru", metrics="delay,local,asked,fetched,missed")
    assert (found["delay"], found["local"]) == pytest.approx((found["delay_ms"], found["local_hit_ratio"]))
    assert found["fetched"] / found["asked"] == pytest.approx(found["gateway_bytes_share"])
    assert found["fetched"] == pytest.approx(found["missed"])


def test_the_examples_metrics_are_those_of_a_case_worked_by_hand(write):
    """A city's satellites all see its gateway. Ten requests of 2.5 GB a minute miss, at 8 Gbit/s."""
    load_plugins(EXAMPLE)
    place = write("place.csv", "lat,lon\n0,0\n")
    settings = {"cities": place, "gateways": place, "size_spread": 0, "requests_per_slot": 10, "max_cycles": 3}
    found = run("leo_cdn", "no_cache", metrics="energy_kj,download_ms", **settings)
    load = 25 * 8 / 60 / 8
    assert found["energy_kj"] == pytest.approx(40 * 25 / 1000)
    assert found["download_ms"] - found["delay_ms"] == pytest.approx(80 / (1 - load))


def test_written_bytes_are_those_that_enter_the_caches():
    world = world_of("leo_cdn", routing="smoothed", writes_per_day=200)
    items, rng = np.arange(world.contract.items), np.random.default_rng(0)
    for _ in range(10):
        before = world.held(items)
        world.step(rng.random((24, world.contract.candidates)))
        assert world.last_slot().written_gb == pytest.approx(
            world.sizes(items) @ (world.held(items) & ~before) * 2.5 / 8
        )


def test_metrics_are_columns_of_results_tables_plots_and_logs_and_cost_no_observation(cli, tmp_path, monkeypatch):
    with monkeypatch.context() as patches:
        patches.setattr(observer, "observe_items", None)
        line = "benchmark leo_cdn --preset tiny --policies no_cache,lru --seeds 2 --jobs 1 --out b --plugin"
        status, table, _ = cli(*line.split(), EXAMPLE, "--set", "metrics=energy_kj,download_ms")
    results = read_results(tmp_path / "b")
    assert status == 0 and "download_ms" in table and np.isnan(results.values("bound", "energy_kj")).all()
    assert results.difference("lru", "no_cache", "energy_kj").high < 0
    assert cli("plot", "b", "--metric", "energy_kj", "--out", "energy.png")[0] == 0
    log = train("leo_cdn", "linucb", tmp_path / "run", preset="tiny", steps=2, metrics="energy_kj").log
    assert log[-1]["energy_kj"] > 0


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("many", lambda world: world.outcomes().delay_ms, "must return one finite number"),
        ("nothing", lambda world: None, "must return one finite number or NaN, not None"),
        ("endless", lambda world: np.inf, "must return one finite number or NaN, not inf"),
        ("blind", lambda: 1, r"must take the arguments \(world\)"),
        ("signalling_gb", lambda world: 1, "has a metric signalling_gb already"),
        ("seed", lambda world: 1, "built-in name"),
    ],
)
def test_a_mistake_gets_one_line(name, function, message):
    with pytest.raises(SatCacheError, match=message):
        register_metric(name, function)
        run("leo_cdn", "lru", metrics=name)


def test_an_unknown_metric_points_to_plugins():
    with pytest.raises(SatCacheError, match=r"unknown metric to add 'energy'.*--plugin"):
        satcache_env.make("leo_cdn", metrics="energy")


def test_a_users_world_may_set_its_own_warmup_steps(registries):
    satcache_env.register_metric("clock", lambda world: world.cycle)
    world = world_of("leo_routing", metrics="clock")
    world.unwrapped.warmup_steps = 3
    for _ in range(5):
        world.step([0] * len(world.contract.agents))
    assert world.metrics()["clock"] == 4.5


def test_a_step_in_which_a_metric_is_nan_is_left_out_of_its_mean(registries):
    satcache_env.register_metric("late_steps", lambda world: world.cycle if world.cycle in (7, 8, 12) else np.nan)
    satcache_env.register_metric("never", lambda world: np.nan)
    satcache_env.register_metric("always", lambda world: world.cycle)
    metrics = run("uav_relief", "random", max_cycles=12, metrics="late_steps,never,always")
    assert (metrics["late_steps"], metrics["always"]) == (9, 6.5) and np.isnan(metrics["never"])
