"""A benchmark works out a seed's scene once, and each policy still gets the figures that it would get alone."""

import numpy as np
import pytest
from helpers import run, world_of

import satcache_env
from satcache_agents import Policy
from satcache_agents.resolve import default_policies
from satcache_env.scenarios.leo_cdn import observer, scene, world
from satcache_eval import benchmark
from satcache_train.sweep import sweep

HARSH = {"failed_share": 0.1, "outage_share": 0.3, "flash_crowds_per_hour": 3, "max_cycles": 24}


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or function(*arguments))
    return calls


def test_every_policy_and_the_bound_run_on_one_scene_as_they_do_alone(monkeypatch):
    names = default_policies(world_of("leo_cdn").contract)
    built = counted(monkeypatch, scene, "build_network")
    results = benchmark("leo_cdn", names, preset="tiny", settings=HARSH, seeds=[5], jobs=1)
    assert len(built) == 24 + 1
    alone = {name: run("leo_cdn", name, seed=5, **HARSH) for name in names}
    alone["bound"] = satcache_env.task("leo_cdn", "tiny", **HARSH).bound(5)
    for row in results.rows:
        assert alone[row["policy"]].items() <= row.items(), row["policy"]


def test_a_policy_that_changes_the_scene_or_draws_from_a_global_generator_is_not_disturbed():
    class Dice(Policy):
        def reset(self, seed):
            np.random.seed(0)

        def act(self, view):
            return np.random.random(view.observations.shape[:2])

    class Alone(Dice):
        @classmethod
        def world_settings(cls, contract):
            return {"directory_hops": 0}

    policies = {"a": Dice, "b": Dice, "c": Alone, "d": "lru", "e": "random", "f": "tinylfu"}
    results = benchmark("leo_cdn", policies, preset="tiny", seeds=1, jobs=1)
    for name, policy in policies.items():
        assert results.values(name)[0] == run("leo_cdn", policy)["delay_ms"], name


@pytest.mark.parametrize(("name", "reads"), [("lru", 0), ("no_cache", 0), ("random", 0), ("tuned_rule", 60)])
def test_observations_are_worked_out_only_for_a_policy_that_reads_them(monkeypatch, name, reads):
    observed = counted(monkeypatch, observer, "observe_items")
    run("leo_cdn", name)
    assert len(observed) == reads


def test_an_observation_is_the_same_whether_or_not_earlier_ones_were_read():
    watched, unwatched = (world_of("leo_cdn", caching="lru", routing="smoothed") for _ in range(2))
    for _ in range(12):
        for one in (watched, unwatched):
            one.step(np.zeros((24, one.contract.candidates)))
        assert watched.observations.any() and watched.infos
    np.testing.assert_equal((watched.observations, watched.infos), (unwatched.observations, unwatched.infos))


@pytest.mark.parametrize(("vary", "for_each_seed"), [({}, 0), ({"zipf_exponent": "0.8:1"}, 1)])
def test_an_episode_builds_one_world(monkeypatch, vary, for_each_seed):
    """A drawn world must be built once more, to learn what the policies change in it."""

    def worlds(seeds):
        with monkeypatch.context() as patch:
            built = counted(patch, world, "build_ground")
            benchmark("leo_cdn", ["lru", "sieve"], preset="tiny", seeds=seeds, jobs=1, max_cycles=5, vary=vary)
        return len(built)

    assert worlds(5) - worlds(1) == 4 * (3 + for_each_seed)


SWEEP = "scenario: leo_cdn\npreset: tiny\nseeds: 2\nsettings: {max_cycles: 10}\npolicies: "
POLICIES = """
import os
from satcache_agents.baselines.cdn import Random

class Fails(Random):
    def act(self, view):
        return super().act(view) if view.step < 4 else 1 / 0

class Dies(Random):
    def act(self, view):
        os._exit(9)
"""


def test_a_sweep_shares_scenes_and_gives_the_benchmarks_figures(monkeypatch, write, tmp_path, cells_run_here):
    names = ["lru", "second_hit", "tuned_rule", "no_cache"]
    expected = benchmark("leo_cdn", names, preset="tiny", seeds=2, jobs=1, max_cycles=10)
    built = counted(monkeypatch, scene, "build_network")
    swept = sweep(write("grid.yaml", SWEEP + str(names)), tmp_path / "out", jobs=1)
    assert len(built) == 2 * (10 + 1)
    assert [row["delay_ms"] for row in swept.rows] == [row["delay_ms"] for row in expected.rows]


@pytest.mark.parametrize(
    ("name", "error"), [("Fails", "ZeroDivisionError"), pytest.param("Dies", "died 4 times", marks=pytest.mark.slow)]
)
def test_a_cell_that_fails_takes_none_that_share_its_scene_with_it(write, tmp_path, name, error):
    write("mine.py", POLICIES)
    swept = sweep(write("grid.yaml", f'{SWEEP}[lru, "mine.py:{name}"]'), tmp_path / "out", jobs=1)
    assert list(swept.failures) == [f"mine.py:{name}"] and error in swept.failures[f"mine.py:{name}"]
    alone = [run("leo_cdn", "lru", seed=seed, max_cycles=10)["delay_ms"] for seed in (0, 1)]
    assert swept.results.values("lru").tolist() == alone
