"""leo_cdn's discrete interface."""

import gymnasium
import numpy as np
import pytest
from helpers import run, world_of
from pettingzoo.test import parallel_api_test

import satcache_env
from satcache_agents import Policy
from satcache_env import SatCacheError
from satcache_train import train


def held(world):
    return [set(items[items >= 0]) for items in world.cached()]


def test_a_choice_stores_that_item_in_place_of_the_least_requested_on_show():
    world = world_of("leo_cdn", interface="discrete", size_spread=0, writes_per_day=200)
    rng = np.random.default_rng(0)
    evictions = 0
    while not world.done:
        choices = rng.integers(world.contract.candidates, size=24)
        items = world.infos["item_ids"][np.arange(24), choices]
        assert ((items >= 0) == (world.infos["action_mask"][np.arange(24), choices] & (choices > 0))).all()
        shown = world.unwrapped.infos["item_ids"][:, 3:9]
        counts = world.counts.shares(shown.ravel()).reshape(24, 6, -1) @ world.forecast[0, -1]
        before = held(world)
        world.step(choices)
        for satellite, (then, now) in enumerate(zip(before, held(world), strict=True)):
            assert now - then == {items[satellite]} - {-1}
            for victim in then - now:
                evictions += 1
                assert counts[satellite, list(shown[satellite]).index(victim)] <= counts[satellite].min() * 1.0001
    assert evictions > 100


def test_storing_nothing_is_no_cache_with_smoothed_routing():
    class Nothing(Policy):
        def act(self, view):
            return np.zeros(24, int)

    assert run("leo_cdn", Nothing, interface="discrete")["delay_ms"] == run("leo_cdn", "no_cache")["delay_ms"]


def test_baselines_run_beside_it_and_random_chooses():
    assert run("leo_cdn", "tuned_rule", interface="discrete") == run("leo_cdn", "tuned_rule")
    assert run("leo_cdn", "random", interface="discrete") != run("leo_cdn", "random")


def test_pettingzoo_the_vector_and_gymnasium_take_it():
    env = satcache_env.make("leo_cdn", "tiny", interface="discrete", max_cycles=5)
    assert env.action_space("sat_0") == gymnasium.spaces.Discrete(1 + 4 + 3)
    parallel_api_test(env, num_cycles=5)
    envs = satcache_env.make_vector("leo_cdn", 2, "tiny", workers=1, interface="discrete")
    envs.reset(seed=0)
    assert envs.step(np.ones((2, 24), int))[4]["action_mask"].shape == (2, 24, 8)
    for name in ("leo_cdn", "leo_cdn_controller"):
        one = gymnasium.make(f"satcache/{name}-v0", preset="tiny", interface="discrete")
        one.reset(seed=0)
        for _ in range(3):
            assert one.step(one.action_space.sample())[0] in one.observation_space


@pytest.mark.parametrize(("scenario", "advice"), [("soc_video", "use interface=compact"), ("leo_routing", "already")])
def test_other_scenarios_refuse_it(scenario, advice):
    with pytest.raises(SatCacheError, match=advice):
        world_of(scenario, interface="discrete")


@pytest.mark.parametrize(
    ("agent", "interface"),
    [("dqn", "candidates"), ("dqn", "compact"), ("graph", "discrete"), ("maddpg_joint", "discrete")],
)
def test_a_learner_refuses_an_interface_that_it_cannot_use(tmp_path, agent, interface):
    with pytest.raises(SatCacheError, match="interface="):
        train("leo_cdn", agent, tmp_path, preset="tiny", interface=interface)
