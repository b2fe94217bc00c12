"""The baselines and the bound of uav_relief."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import run, world_of

import satcache_env
from satcache_agents import View, load_policy
from satcache_env.scenarios.uav_relief.bound import coverable_groups
from satcache_eval import benchmark


def mean_delay(policy, seeds=30, **settings):
    return np.mean([run("uav_relief", policy, "default", seed, **settings)["delay_ms"] for seed in range(seeds)])


@pytest.mark.slow
def test_the_baselines_are_in_order_and_the_planner_leaves_something_to_learn():
    order = ["random", "busiest", "busiest_nearby", "tuned_rule", "controller", "planner", "bound"]
    results = benchmark("uav_relief", order[:-1], seeds=20, jobs=1)
    for worse, better in pairwise(order):
        assert results.difference(better, worse).high < 0, better
    assert results.mean("planner").mean < 0.95 * results.mean("tuned_rule").mean


@pytest.mark.parametrize(
    "change", [{"device_capacity_items": 0}, {"capacity_items": 0}, {"beam_mbps": 37.5}, {"battery_wh": 70}]
)
def test_each_tier_matters(change):
    assert mean_delay("tuned_rule", **change) > 1.05 * mean_delay("tuned_rule")


def test_halving_the_slot_changes_little():
    assert mean_delay("tuned_rule", slot_s=30, max_cycles=360) == pytest.approx(mean_delay("tuned_rule"), rel=0.05)


def test_busiest_and_kmeans_by_hand(write):
    """Two camps lie close together, and a larger one far away."""
    table = write("camps.csv", "lat,lon,population\n45,37,200\n45.001,37,100\n45.015,37.02,400\n")
    world = world_of("uav_relief", "default", crowd_table=table, uavs=2, walk_mps=0, surge_share=0, battery_wh=10**4)
    for name in ("busiest", "busiest_nearby", "kmeans"):
        world.reset(0)
        policy = load_policy(name, world.contract)
        for _ in range(8):
            world.step(goals := policy.act(View(world, policy.knows)))
        assert sorted(goals) == [0, 2], name


@pytest.mark.parametrize("name", ["controller", "planner"])
def test_a_plan_reads_nothing_of_the_future_and_the_controllers_nothing_of_the_true_demand(name):
    worlds = [world_of("uav_relief", seed=2) for _ in range(2)]
    policies = [load_policy(name, world.contract) for world in worlds]
    for policy in policies:
        policy.reset(0)
    scene = worlds[1].scene
    for step in range(12):
        hidden = [scene.crowds.places_m[6 * step + 1 :], scene.beam.rate_mbps[6 * step + 1 :]]
        hidden += [scene.crowds.reported_mbps[step + 1 :], scene.crowds.rate_mbps[6 * step + (name == "planner") :]]
        kept = [part.copy() for part in hidden]
        for part in hidden:
            part[:] = np.nan
        first, second = (one.act(View(world, one.knows)) for one, world in zip(policies, worlds, strict=True))
        for part, values in zip(hidden, kept, strict=True):
            part[:] = values
        assert (first == second).all()
        worlds[0].step(first), worlds[1].step(second)


def test_the_bounds_groups_hold_whatever_one_uav_covers():
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 2000, (12, 2))
    groups = coverable_groups(places, 500)
    covered = np.unique(np.linalg.norm(rng.uniform(0, 2000, (20_000, 1, 2)) - places, axis=2) < 500, axis=0)
    assert (covered[:, None] <= groups).all(axis=2).any(axis=1).all()
    assert groups.sum(axis=1).max() == covered.sum(axis=1).max() > 2


def test_the_bound_is_nearly_reached_where_its_relaxations_cost_nothing():
    easy = {"crowds": 1, "uavs": 1, "walk_mps": 0, "area_m": 100, "battery_wh": 10**5, "demand_mbps": 1, "items": 3}
    easy |= {"device_capacity_items": 0, "max_cycles": 1000}
    bound = satcache_env.task("uav_relief", **easy).bound(0)["delay_ms"]
    assert bound <= run("uav_relief", "busiest", "default", **easy)["delay_ms"] < 1.03 * bound


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
@pytest.mark.parametrize("settings", [{"uavs": 1}, {"swap_s": 3000}, {"range_m": 3000, "beam_mbps": 10**4}, "trace"])
def test_no_rule_beats_the_bound(write, settings):
    if settings == "trace":
        settings = {"trace": write("t.txt", "\n".join(map(str, np.random.default_rng(0).zipf(1.3, 3000))))}
    results = benchmark("uav_relief", ["busiest", "tuned_rule"], preset="tiny", settings=settings, seeds=4, jobs=1)
    assert (results.values("bound") < np.minimum(results.values("busiest"), results.values("tuned_rule"))).all()
