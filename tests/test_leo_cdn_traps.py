"""leo_cdn warns of runs whose figures would mislead, and says nothing on what ships."""

import json
import warnings

import numpy as np
import pytest
from helpers import run

import satcache_env
from satcache_agents.resolve import default_policies
from satcache_env import SatCacheWarning
from satcache_env.scenarios.leo_cdn.config import PRESETS
from satcache_eval import benchmark, prepare
from satcache_train import train
from satcache_train.sweep import sweep

ONLY_CACHES = "from satcache_agents import Policy\nclass Rates(Policy):\n    def act(self, view):\n"
ONLY_CACHES += "        return view.feature('rate_75min')\n"


def said_by(action):
    """All warnings but the one about a checkpoint that runs on another preset."""
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        action()
    return [str(one.message) for one in caught if "was trained with other settings" not in str(one.message)]


def test_the_difference_reward_with_the_agents_own_routing(tmp_path):
    with pytest.warns(SatCacheWarning, match="pays for bad routing.*set routing=smoothed"):
        satcache_env.make("leo_cdn", "tiny", reward="difference")
    assert said_by(lambda: satcache_env.make("leo_cdn", "tiny", reward="difference", routing="smoothed")) == []
    assert said_by(lambda: train("leo_cdn", "mappo", tmp_path, preset="tiny", steps=2, reward="difference")) == []


def test_gateway_rows_that_are_left_at_zero():
    def steps(**settings):
        env = satcache_env.make("leo_cdn", "tiny", **settings)
        env.reset(seed=0)
        for _ in range(5):
            env.step(dict.fromkeys(env.agents, np.arange(env.candidates) >= 3))

    (message,) = said_by(steps)
    assert "nearest gateway" in message and "set routing=smoothed" in message
    assert said_by(lambda: steps(routing="nearest")) == said_by(lambda: steps(gateway_count=1)) == []


@pytest.mark.parametrize("jobs", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_benchmark_names_the_policy_that_does_not_route_and_stores_the_warning(cli, write, tmp_path, jobs):
    write("mine.py", ONLY_CACHES)
    line = f"benchmark leo_cdn --preset tiny --policies lru,Ours=mine.py:Rates --seeds 2 --jobs {jobs} --out out"
    status, _, said = cli(*line.split())
    (stored,) = json.loads((tmp_path / "out/run.json").read_text())["warnings"]
    assert status == 0 and said == f"warning: {stored}\n" and stored.startswith("Ours: the gateway rows")
    assert "Ours: the gateway rows" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_sweep_names_it_too(write, tmp_path):
    write("mine.py", ONLY_CACHES)
    file = write("grid.yaml", "scenario: leo_cdn\npreset: tiny\npolicies: [lru, 'Ours=mine.py:Rates']\nseeds: 2")
    for _ in range(2):  # the second time from the stored cells
        (message,) = said_by(lambda: sweep(file, tmp_path / "out", jobs=1))
        assert message.startswith("Ours: the gateway rows")


@pytest.mark.parametrize("policy", ["lru", "no_cache"])
def test_overloaded_gateways(policy):
    with pytest.warns(SatCacheWarning, match="overloaded.*raise gateway_gbps"):
        assert run("leo_cdn", policy, gateway_gbps=1)["delay_ms"] > 2000


def test_cities_beyond_a_walker_shell():
    with pytest.warns(SatCacheWarning, match="of the 1,000 cities.*left out.*raise inclination_deg"):
        satcache_env.make("leo_cdn", inclination_deg=30)


def test_cities_beyond_the_largest_shell_of_a_file(data):
    with pytest.warns(SatCacheWarning, match=r"123 of the 1,000 cities.*at 43.0°.*shell_inclination_deg=53"):
        satcache_env.make("leo_cdn", orbits=data / "orbits/starlink.tle")


@pytest.mark.parametrize("settings", [{"max_cycles": 45}, {"warmup_share": 0}, {"capacity_items": 4000}])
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


@pytest.mark.slow
@pytest.mark.parametrize(("preset", "policy"), [("stress", "no_cache"), ("stress", "random"), ("starlink", "random")])
def test_nor_do_the_slowest_on_the_busiest_presets(preset, policy):
    assert said_by(lambda: run("leo_cdn", policy, preset)) == []
