"""leo_cdn warns of runs whose figures would mislead, and says nothing on what ships."""

import json
import warnings

import pytest

import satcache_env
from satcache_agents.resolve import default_policies
from satcache_env import SatCacheWarning
from satcache_env.scenarios.leo_cdn.presets import PRESETS
from satcache_eval import benchmark, prepare
from satcache_train.sweep import sweep

NO_PLAN = "from satcache_agents import Placement\nclass Idle(Placement):\n    def place(self, view):\n        pass\n"


def said_by(action):
    """All warnings but the one about a checkpoint that runs on another preset."""
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        action()
    return [str(one.message) for one in caught if "was trained with other settings" not in str(one.message)]


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_benchmark_names_the_policy_that_never_plans_and_stores_the_warning(cli, write, tmp_path, jobs):
    write("mine.py", NO_PLAN)
    line = f"benchmark leo_cdn --preset tiny --policies lru,Ours=mine.py:Idle --seeds 2 --jobs {jobs} --out out"
    status, _, said = cli(*line.split())
    (stored,) = json.loads((tmp_path / "out/run.json").read_text())["warnings"]
    assert status == 0 and said == f"warning: {stored}\n" and stored.startswith("Ours: the caches stayed empty")
    assert "Ours: the caches stayed empty" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_sweep_names_it_too(write, tmp_path):
    write("mine.py", NO_PLAN)
    file = write("grid.yaml", "scenario: leo_cdn\npreset: tiny\npolicies: [lru, 'Ours=mine.py:Idle']\nseeds: 2")
    for _ in range(2):  # the second time from the stored cells
        (message,) = said_by(lambda: sweep(file, tmp_path / "out", jobs=1))
        assert message.startswith("Ours: the caches stayed empty")


def test_cities_beyond_a_walker_shell():
    with pytest.warns(SatCacheWarning, match="of the 1,000 cities.*left out.*raise inclination_deg"):
        satcache_env.make("leo_cdn", inclination_deg=30)


def test_cities_beyond_the_largest_shell_of_a_file(data):
    with pytest.warns(SatCacheWarning, match=r"123 of the 1,000 cities.*at 43.0°.*shell_inclination_deg=53"):
        satcache_env.make("leo_cdn", orbits=data / "orbits/starlink.tle")


@pytest.mark.parametrize("settings", [{"max_cycles": 45}, {"warmup_share": 0}, {"capacity_items": 20_000}])
def test_caches_that_are_still_filling(settings):
    with pytest.warns(SatCacheWarning, match="still filling.*raise max_cycles"):
        satcache_env.make("leo_cdn", **settings)


@pytest.mark.parametrize(
    "preset", [pytest.param(name, marks=pytest.mark.slow if name == "starlink_full" else ()) for name in PRESETS]
)
def test_no_shipped_policy_gets_a_warning_about_a_presets_settings(preset):
    task = satcache_env.task("leo_cdn", preset)
    assert said_by(lambda: [prepare(task, name) for name in default_policies(task.world().contract)]) == []


def test_no_shipped_policy_gets_a_warning_in_an_episode_of_tiny():
    assert said_by(lambda: benchmark("leo_cdn", preset="tiny", seeds=1, jobs=1)) == []
