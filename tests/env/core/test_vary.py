"""Worlds that vary: `vary`, and the options of `reset`."""

import pickle
import warnings
import zlib

import gymnasium
import numpy as np
import pytest
from helpers import random_actions, run
from scipy import stats

import satcache_env
from satcache_agents import View, load_policy
from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.ranges import covers
from satcache_env.core.seeds import derived_seed
from satcache_env.scenarios.leo_cdn.presets import TEST_WORLDS, VARIED
from satcache_eval import benchmark, read_results
from satcache_train import tune
from satcache_train.sweep import sweep

RANGES = {
    "soc_video": {"zipf_max": "0.8:1.4", "capacity_mb": "6:24", "altitude_km": "log:9000:12000"},
    "leo_routing": {"capacity_items": "2:9", "placement": ["random", "betweenness"]},
    "uav_d2d": {"user_capacity_items": [1, 2], "radius_m": "300:600"},
    "d2d_social": {"origin_ms": "80:200", "new_items_per_slot": "0:2"},
    "leo_coded": {"zipf_exponent": "0.4:1.2", "max_cycles": "20:30"},
    "uav_relief": {"battery_wh": "50:90", "capacity_items": "10:30", "surge_share": [0, 0.3]},
    "leo_cdn": {"capacity_items": "6:20", "writes_per_day": "log:4:64", "new_items_per_hour": [0, 2]},
}
CDN = RANGES["leo_cdn"]
every_scenario = pytest.mark.parametrize("scenario", satcache_env.SCENARIOS)


def digest(world):
    rng = np.random.default_rng(0)
    total = zlib.crc32(world.observations)
    while not world.done:
        rewards = world.step(random_actions(world.contract, rng))
        for array in (rewards, world.observations, world.state(), world.edge_index(), *world.infos.values()):
            total = zlib.crc32(np.ascontiguousarray(array), total)
    return total, str({key: float(value) for key, value in world.metrics().items()})


def by_hand(scenario, seed, **settings):
    env = satcache_env.make(scenario, "tiny", **settings)
    env.reset(seed)
    return env


@every_scenario
def test_a_drawn_world_and_one_from_options_are_the_world_given_by_hand(scenario):
    varied = satcache_env.make(scenario, "tiny", vary=RANGES[scenario])
    plain = satcache_env.make(scenario, "tiny")
    digests = set()
    for seed in (3, 4):
        varied.reset(seed)
        assert varied.drawn.keys() == RANGES[scenario].keys()
        plain.reset(seed, options=varied.drawn)
        expected = digest(by_hand(scenario, seed, **varied.drawn).world)
        assert (
            digest(pickle.loads(pickle.dumps(varied)).world) == digest(varied.world) == digest(plain.world) == expected
        )
        digests.add(expected)
    plain.reset(4)  # options hold for one episode
    assert plain.drawn == {} and digest(plain.world) == digest(by_hand(scenario, 4).world) not in digests


def test_draws_follow_their_laws_and_each_setting_has_its_own_stream():
    vary = {"capacity_items": "3:6", "writes_per_day": "log:1:16", "origin_ms": "20:120", "outage_share": [0, 0.1]}
    task = satcache_env.task("leo_cdn", "tiny", vary=vary)
    capacity, writes, origin, outage = np.array([list(task.draw(seed).values()) for seed in range(2000)]).T
    assert stats.chisquare(np.bincount(capacity.astype(int))[3:]).pvalue > 0.01 and set(capacity) == {3, 4, 5, 6}
    assert stats.kstest(writes, stats.loguniform(1, 16).cdf).pvalue > 0.01
    assert stats.kstest(origin, stats.uniform(20, 100).cdf).pvalue > 0.01
    assert stats.binomtest(int((outage == 0).sum()), 2000).pvalue > 0.01
    assert abs(np.corrcoef([capacity, writes, origin, outage]) - np.eye(4)).max() < 0.08
    assert task.changed(capacity_items=5).draw(7) == {key: task.draw(7)[key] for key in list(vary)[1:]}


def test_the_draws_of_the_preset_never_change():
    """Published results on `varied` would otherwise be of other worlds."""
    drawn = satcache_env.task("leo_cdn", "varied").draw(0)
    assert list(drawn.values()) == [764, 2.298, 0.9705, 0.1336, 38.2, 112.82, 0.04208, 1.5, 0, 120]


def test_ranges_add_to_a_presets_and_a_value_ends_the_drawing():
    def ranges(**settings):
        task = satcache_env.task("leo_cdn", "varied", **settings)
        assert satcache_env.task("leo_cdn", "varied", **task.settings.model_dump(mode="json")) == task
        return task.settings.vary

    assert ranges(**{"vary.link_gbps": "50,100"}) == VARIED | {"link_gbps": [50, 100]}
    assert ranges(capacity_items=400) == ranges(vary={"capacity_items": "none"})
    assert ranges(capacity_items=400).keys() == VARIED.keys() - {"capacity_items"}
    assert ranges(vary="none") == {}
    with pytest.warns(SatCacheWarning, match="origin_ms=5 has no effect: vary draws it"):
        satcache_env.task("leo_cdn", "tiny", origin_ms=5, vary={"origin_ms": "1:2"})
    with pytest.warns(SatCacheWarning, match="drawing outage_s has no effect: outage_share is 0"):
        satcache_env.task("leo_cdn", "tiny", vary={"outage_s": "100:200"})
    with warnings.catch_warnings(action="error"):
        satcache_env.task("leo_cdn", "varied", outage_s=100)


@pytest.mark.parametrize("preset", TEST_WORLDS)
def test_each_test_world_lies_outside_the_ranges_and_uses_the_policies_of_varied(preset):
    settings = satcache_env.task("leo_cdn", preset).settings.model_dump()
    usual = satcache_env.task("leo_cdn", "varied").settings.model_dump()
    assert not settings.pop("vary")
    assert any(not covers(VARIED.get(key, [usual[key]]), value) for key, value in settings.items())
    from satcache_agents.registry import tuned

    assert tuned("leo_cdn", preset, "tuned_rule") == tuned("leo_cdn", "varied", "tuned_rule")


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"capacity_items": "9:3"}, "vary.capacity_items=9:3: the range is empty"),
        ({"capacity_items": []}, "the list is empty"),
        ({"capacity_items": "1.5:3"}, "whole number"),
        ({"capacity_items": 5}, "it is no range"),
        ({"capacity_items": "1:2:3"}, "it is no range"),
        ({"origin_ms": "0:inf"}, "must be finite"),
        ({"origin_ms": "log:0:5"}, "must start above 0"),
        ({"outage_share": "0:1.5"}, "outage_share=1.5: must be at least 0 and below 1"),
        ({"routing": ["nearest", "best"]}, "routing='best'"),
        ({"capacity": "1:2"}, "did you mean 'capacity_items'"),
        ({"reward": ["own", "team"]}, "cannot be drawn"),
        ({"planes": "4:6"}, "must be a multiple of planes=5"),
        ({"items": [4, 400], "regions": [3, 5]}, "the ranges of items and regions"),
        ({"satellites": [24, 48]}, "satellites=48 would change the agents"),
        ({"cached_rows": "4:8"}, "cached_rows=4 would change the spaces"),
        ({"gateway_count": "4:5"}, "gateway_count=5 would change the space of state"),
        ("1:2", "must give a range for each setting"),
    ],
)
def test_a_wrong_range_is_refused_before_anything_runs(tmp_path, vary, cause):
    with pytest.raises(SatCacheError, match=cause):
        satcache_env.make("leo_cdn", "tiny", vary=vary)
    with pytest.raises(SatCacheError, match=cause):
        benchmark("leo_cdn", ["lru"], preset="tiny", vary=vary, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_wrong_options_are_named_and_leave_the_episode_as_it_was():
    env = by_hand("soc_video", 1, candidates=None)
    with pytest.raises(SatCacheError, match=r"capacity_mb=24 would change the spaces.*setting candidates"):
        env.reset(2, options={"zipf_max": 1, "capacity_mb": 24})
    with pytest.raises(SatCacheError, match="zipf_max=-1: must be"):
        env.reset(2, options={"zipf_max": -1})
    assert digest(env.world) == digest(by_hand("soc_video", 1, candidates=None).world)
    with pytest.warns(SatCacheWarning, match="unknown setting 'capacity'; did you mean 'capacity_mb'"):
        env.reset(2, options={"capacity": 1})
    by_hand("soc_video", 1, candidates=12).reset(2, options={"capacity_mb": 24})


def test_a_vector_draws_for_each_env_and_each_episode():
    vector = satcache_env.make_vector("leo_coded", 3, "tiny", workers=2, max_cycles=2, vary={"zipf_exponent": "0:2"})
    task = satcache_env.task("leo_coded", "tiny", vary={"zipf_exponent": "0:2"})
    with pytest.raises(SatCacheError, match="files=5 would change"):
        vector.reset(5, options=[{}, {}, {"files": 5}])
    vector.reset(5, options=[{}, {}, {"zipf_exponent": 3}])
    assert vector.drawn == [task.draw(5), task.draw(6), {"zipf_exponent": 3}]
    actions = random_actions(vector.contract, np.random.default_rng(0))
    rewards = vector.step([actions] * 3)[1]
    assert rewards[2].tolist() == by_hand("leo_coded", 7, zipf_exponent=3, max_cycles=2).world.step(actions).tolist()
    for _ in range(2):
        vector.step([actions] * 3)
    assert vector.drawn == [task.draw(derived_seed("next episode", seed)) for seed in (5, 6, 7)]
    vector.close()


@pytest.mark.parametrize("name", ["satcache/leo_cdn-v0", "satcache/leo_cdn_controller-v0"])
@pytest.mark.parametrize("interface", ["candidates", "compact"])
def test_gymnasiums_views_follow_options_and_so_do_the_other_agents(name, interface):
    def rewards(options=None, **settings):
        env = gymnasium.make(name, preset="tiny", interface=interface, **settings)
        env.reset(seed=1, options=options)
        env.action_space.seed(0)
        return [env.step(env.action_space.sample())[1] for _ in range(25)], env.unwrapped.drawn

    expected, _ = rewards(capacity_items=5)
    assert rewards({"capacity_items": 5}) == rewards(vary={"capacity_items": [5]}) == (expected, {"capacity_items": 5})
    assert expected != rewards()[0]


def test_gymnasiums_vector_takes_options_beside_its_mask():
    envs = gymnasium.make_vec("satcache/leo_coded_controller-v0", 2, preset="tiny", workers=1)
    envs.reset(seed=0)
    envs.reset(options={"reset_mask": np.array([False, True]), "zipf_exponent": 2})
    assert envs.drawn == [{}, {"zipf_exponent": 2}]


@pytest.mark.parametrize("name", ["tuned_rule", "fitted_value"])
def test_a_loaded_policy_knows_each_worlds_capacity(name):
    env = satcache_env.make("leo_cdn", "tiny", vary=CDN)
    policy = load_policy(name, env.contract)
    for seed in range(2):
        env.reset(seed)
        policy.reset(0)
        while not env.world.done:
            env.world.step(policy.act(View(env.world, policy.knows)))
        assert (
            env.metrics() == run("leo_cdn", name, seed=seed, **env.drawn) == run("leo_cdn", name, seed=seed, vary=CDN)
        )


def test_a_benchmark_and_a_sweep_give_each_seeds_world_its_bound_and_its_columns(tmp_path, cli, write):
    ranges = "--set vary.capacity_items=6:20 --set vary.writes_per_day=log:4:64 --set vary.new_items_per_hour=0,2"
    words = f"benchmark leo_cdn --preset tiny --policies no_cache,lru,greedy --seeds 2 --jobs 1 {ranges}"
    assert cli(*words.split(), "--out", tmp_path / "out")[0] == 0
    results = read_results(tmp_path / "out")
    assert "capacity_items" not in results.metrics
    for row in results.rows:
        drawn = {key: row.get(f"set.{key}", row[key]) for key in CDN}
        assert drawn == satcache_env.task("leo_cdn", "tiny", vary=CDN).draw(row["seed"])
        if row["policy"] == "bound":
            assert row["delay_ms"] == satcache_env.task("leo_cdn", "tiny", **drawn).bound(row["seed"])["delay_ms"]
        else:
            assert row["delay_ms"] == run("leo_cdn", row["policy"], seed=row["seed"], **drawn)["delay_ms"]
    assert not results.values("no_cache", "hit_ratio").any()


@pytest.mark.slow
def test_a_sweep_may_have_ranges_on_an_axis(tmp_path, write):
    text = 'scenario = "leo_coded"\npreset = "tiny"\npolicies = ["tuned_rule"]\nseeds = 2\n'
    text += '[settings.vary]\nmax_cycles = "20:30"\n[grid]\nvary.zipf_exponent = ["0:1", "1:2"]'
    sweep(write("grid.toml", text), tmp_path / "out", jobs=1)
    results = read_results(tmp_path / "out").at(**{"vary.zipf_exponent": "1:2"})
    for row in results.rows[:2]:
        drawn = {key: row[key] for key in ("max_cycles", "zipf_exponent")}
        assert (
            drawn["zipf_exponent"] >= 1
            and row["cost"] == run("leo_coded", "tuned_rule", seed=row["seed"], **drawn)["cost"]
        )


def test_tuning_scores_its_candidates_on_drawn_worlds():
    vary = RANGES["leo_coded"]
    tuned = tune("leo_coded", "tuned_rule", preset="tiny", vary=vary, generations=1, episodes=1, jobs=1)
    task = satcache_env.task("leo_coded", "tiny", vary=vary)
    seeds = [derived_seed("tuning", number) for number in range(4)]
    costs = [run("leo_coded", tuned.policy, seed=seed, **task.draw(seed))["cost"] for seed in seeds]
    assert tuned.score == pytest.approx(np.mean(costs), rel=1e-12)
