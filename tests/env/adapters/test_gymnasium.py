"""The Gymnasium views of every scenario."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import run

import satcache_env
from satcache_agents import View, load_policy
from satcache_env import SatCacheError

pytestmark = pytest.mark.parametrize("scenario", satcache_env.SCENARIOS)


@pytest.mark.filterwarnings("ignore:.*normalized space")
@pytest.mark.parametrize("suffix", ["", "_controller"])
def test_gymnasiums_own_checks(scenario, suffix):
    check_env(gymnasium.make(f"satcache/{scenario}{suffix}-v0", preset="tiny").unwrapped, skip_render_check=True)


def test_one_agent_that_acts_as_the_others_do_gives_that_policys_episode(scenario):
    name = {"leo_routing": "dqn", "leo_cdn": "fitted_value", "uav_relief": "tuned_rule"}.get(scenario, "maddpg")
    env = gymnasium.make(
        f"satcache/{scenario}-v0",
        preset="tiny",
        others=name,
        agent=satcache_env.make(scenario, "tiny").possible_agents[1],
    )
    policy, (_, info), cut = load_policy(name, env.unwrapped.contract), env.reset(seed=3), False
    while not cut:
        assert info.get("active", True)
        _, _, ended, cut, info = env.step(policy.act(View(env.unwrapped.world, "local"))[1])
    assert not ended and str(env.unwrapped.world.metrics()) == str(run(scenario, name, seed=3))


def test_the_native_vector_equals_gymnasiums_own_across_a_restart(scenario):
    native, plain = (
        gymnasium.make_vec(f"satcache/{scenario}_controller-v0", 2, mode, preset="tiny", max_cycles=4)
        for mode in ("vector_entry_point", "sync")
    )
    assert (native.observation_space, native.action_space) == (plain.observation_space, plain.action_space)
    np.testing.assert_equal(native.reset(seed=5), plain.reset(seed=5))
    native.action_space.seed(0)
    for _ in range(7):
        actions = native.action_space.sample()
        np.testing.assert_equal(native.step(actions), plain.step(actions))
    with pytest.raises(SatCacheError, match="must have shape"):
        native.step(actions[:, 1:])


def test_a_frame_shows_each_step(scenario):
    env = gymnasium.make(f"satcache/{scenario}_controller-v0", preset="tiny", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(env.action_space.sample())
    second = env.render()
    assert (first.shape, first.dtype) == (
        (480, {"leo_cdn": 1150, "uav_relief": 960}.get(scenario, 900), 3),
        np.uint8,
    ) and (first[50:, :600] != second[50:, :600]).any()


def test_the_native_vector_honours_a_reset_mask_missing_seeds_and_the_render_mode(scenario):
    native, plain = (
        gymnasium.make_vec(f"satcache/{scenario}_controller-v0", 2, mode, preset="tiny", render_mode="rgb_array")
        for mode in ("vector_entry_point", "sync")
    )
    actions, seen = native.action_space.sample(), []
    for envs in (native, plain):
        envs.reset(seed=5)
        envs.step(actions)
        seen.append([envs.reset(seed=[9, 9], options={"reset_mask": np.array([False, True])})[0], envs.step(actions)])
        seen[-1] += [envs.reset(seed=[None, 2])[0], envs.step(actions)]
    np.testing.assert_equal(*seen)
    assert scenario != "uav_d2d" or np.array_equal(native.render(), plain.render())


@pytest.mark.parametrize("limit", [2, 3, 5])
def test_the_native_vector_has_gymnasiums_own_time_limit(scenario, limit):
    made = {"preset": "tiny", "max_cycles": 3, "max_episode_steps": limit}
    ours, theirs = (
        gymnasium.make_vec(f"satcache/{scenario}_controller-v0", 2, mode, **made) for mode in (None, "sync")
    )
    np.testing.assert_equal(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for _ in range(8):
        actions = ours.action_space.sample()
        for one, other in zip(ours.step(actions)[:4], theirs.step(actions)[:4], strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-6)


def test_a_setting_that_is_set_as_an_attribute_is_refused(scenario):
    envs = gymnasium.make_vec(f"satcache/{scenario}_controller-v0", 2, "sync", preset="tiny")
    with pytest.raises(SatCacheError, match="options, or use vary"):
        envs.unwrapped.envs[0].unwrapped.max_cycles = 3


def test_wrappers_get_a_generator_that_follows_the_seed(scenario):
    env = satcache_env.make(scenario, "tiny")
    draws = [env.reset(seed=seed) and env.unwrapped.np_random.random() for seed in (0, 0, 1)]
    assert draws[0] == draws[1] != draws[2]
