"""What every scenario owes its users, on every preset."""

import copy
import pickle
import zlib

import numpy as np
import pettingzoo
import pytest
from helpers import occupancy, random_actions
from pettingzoo.test import parallel_api_test

import satcache_env
from satcache_env import SatCacheError
from satcache_env.core.seeds import FIRST_TRAINING_SEED
from satcache_env.registry import find

EVERY = [(name, preset) for name in satcache_env.SCENARIOS for preset in find(name).presets]
LARGE = {"oneweb", "starlink", "day", "starlink_full", *find("leo_cdn").test_worlds}
every_preset = pytest.mark.parametrize(
    ("scenario", "preset"), [pytest.param(*pair, marks=pytest.mark.slow if pair[1] in LARGE else ()) for pair in EVERY]
)
every_scenario = pytest.mark.parametrize("scenario", satcache_env.SCENARIOS)


def brief(scenario, preset):
    """A whole constellation takes too long to run for a whole episode, or to fill its caches."""
    if scenario == "uav_relief":
        return {"capacity_items": 20}
    return {"max_cycles": 10, "capacity_items": 10, "slot_s": 60} if scenario == "leo_cdn" and preset != "tiny" else {}


def act(env, rng):
    return dict(zip(env.possible_agents, random_actions(env.contract, rng), strict=True))


def digest(env, seed, steps=None):
    """A checksum of all that the world hands out under seeded random actions, and the metrics."""
    rng, total, world = np.random.default_rng(seed), 0, env.world
    while not world.done and world.cycle != steps:
        for array in (world.step(random_actions(env.contract, rng)), world.observations, *world.infos.values()):
            total = zlib.crc32(np.ascontiguousarray(array), total)
    return total, str(env.metrics())


@every_preset
def test_pettingzoo_api(scenario, preset):
    parallel_api_test(satcache_env.make(scenario, preset, **brief(scenario, preset)), num_cycles=70)


@every_preset
def test_everything_stays_inside_its_space_and_earlier_arrays_stay_as_they_were(scenario, preset):
    env, rng = satcache_env.make(scenario, preset, **brief(scenario, preset)), np.random.default_rng(0)
    observations, infos = env.reset(seed=1)
    first = env.possible_agents[0]
    layout = {key: (np.shape(value), np.asarray(value).dtype) for key, value in infos[first].items()}
    assert env.feature_names[0] == "valid"
    assert all(kind.kind in "iuf" for _, kind in layout.values())
    for _ in range(min(env.max_cycles, 40)):
        earlier, kept = (observations[first], infos[first]), copy.deepcopy((observations[first], infos[first]))
        observations, rewards, terminations, _, infos = env.step(act(env, rng))
        np.testing.assert_equal(earlier, kept)
        assert env.state_space.contains(env.state())
        assert np.isfinite(list(rewards.values())).all() and not any(terminations.values())
        for agent in env.possible_agents:
            assert env.observation_space(agent).contains(observations[agent])
            assert {key: (np.shape(v), np.asarray(v).dtype) for key, v in infos[agent].items()} == layout
            valid = observations[agent].reshape(env.candidates, len(env.feature_names))[:, 0]
            assert (valid == infos[agent]["action_mask" if env.contract.action == "choice" else "valid"]).all()


@every_preset
def test_the_seed_fixes_the_whole_episode_also_for_a_copy_pickled_in_the_middle(scenario, preset):
    used, fresh = (
        satcache_env.make(scenario, preset, **brief(scenario, preset)),
        satcache_env.make(scenario, preset, seed=3, **brief(scenario, preset)),
    )
    used.reset(seed=4)
    other = digest(used, 0, steps=7)
    used.reset(seed=3)
    fresh.reset()
    assert digest(used, 0, steps=7) == digest(fresh, 0, steps=7) != other
    assert digest(used, 1) == digest(pickle.loads(pickle.dumps(fresh)), 1)


@every_preset
def test_vector_equals_single(scenario, preset):
    envs, rng = (
        satcache_env.make_vector(scenario, 2, preset, workers=1, **brief(scenario, preset)),
        np.random.default_rng(0),
    )
    singles = [satcache_env.make(scenario, preset, **brief(scenario, preset)) for _ in range(2)]
    envs.reset(seed=5)
    for i, env in enumerate(singles):
        env.reset(seed=5 + i)
    for _ in range(min(envs.max_cycles, 20)):
        actions = np.stack([random_actions(envs.contract, rng) for _ in singles])
        *together, infos = envs.step(actions)
        for i, env in enumerate(singles):
            *alone, own = env.step(dict(zip(env.possible_agents, actions[i], strict=True)))
            for stacked, by_agent in zip(together, alone, strict=True):
                np.testing.assert_array_equal(stacked[i], list(by_agent.values()))
            for key, values in infos.items():
                np.testing.assert_array_equal(values[i], [info[key] for info in own.values()])
            np.testing.assert_array_equal(envs.state()[i], env.state())


@every_preset
def test_capacity_is_never_exceeded(scenario, preset):
    world, rng = satcache_env.task(scenario, preset, **brief(scenario, preset)).world(), np.random.default_rng(0)
    world.reset(6)
    fullest = 0
    for step in range(min(world.max_cycles, 300 if preset == "single" or scenario == "leo_routing" else 40)):
        actions = random_actions(world.contract, rng)
        world.step(np.ones_like(actions) if step % 3 == 0 else actions)
        if step % 10 == 9:
            used, capacity = occupancy(world)
            assert (used <= capacity).all()
            fullest = max(fullest, (used / capacity).max())
    assert fullest > 0.9  # or the check above showed nothing


@every_scenario
def test_episodes_end_by_truncation_and_the_next_is_on_a_training_seed(scenario):
    env, rng = satcache_env.make(scenario, "tiny"), np.random.default_rng(0)
    env.reset(seed=0)
    steps = 0
    while env.agents:
        assert env.agents == env.possible_agents
        truncations = env.step(act(env, rng))[3]
        steps += 1
    assert all(truncations.values()) and steps == env.max_cycles
    assert list(env.metrics())[:3] == ["requests", "hit_ratio", "delay_ms"]
    with pytest.raises(SatCacheError, match="reset"):
        env.step(act(env, rng))
    env.reset()
    assert env.world.seed >= FIRST_TRAINING_SEED


@every_scenario
def test_a_vector_restarts_on_the_step_after_an_episode(scenario):
    envs, rng = satcache_env.make_vector(scenario, 1, "tiny"), np.random.default_rng(0)
    envs.reset(seed=0)
    while not envs.step([random_actions(envs.contract, rng)])[3].all():
        pass
    _, rewards, _, truncations, _ = envs.step([random_actions(envs.contract, rng)])
    assert not rewards.any() and not truncations.any() and envs.worlds[0].cycle == 0


@every_scenario
@pytest.mark.parametrize(("spoil", "message"), [(lambda a: np.zeros((2, 3)), "shape"), (lambda a: a * np.nan, "NaN")])
def test_a_bad_action_names_its_agent_and_changes_nothing(scenario, spoil, message):
    env = satcache_env.make(scenario, "tiny")
    env.reset(seed=0)
    actions, last = act(env, np.random.default_rng(0)), env.possible_agents[-1]
    with pytest.raises(SatCacheError, match=f"{last}.*{message}"):
        env.step(actions | {last: spoil(actions[last])})
    with pytest.raises(SatCacheError, match=f"no action for {last}"):
        env.step({agent: action for agent, action in actions.items() if agent != last})
    assert env.world.cycle == 0


@every_scenario
@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="PettingZoo has a registry from version 1.27")
def test_registered_with_pettingzoo(scenario):
    env = pettingzoo.make("parallel", f"satcache/{scenario}-v0", preset="tiny")
    assert env.unwrapped.contract.scenario == scenario


@pytest.mark.parametrize("scenario", ["soc_video", "leo_routing", "uav_relief"])
def test_a_helper_process_changes_nothing_also_across_restarts_and_pickling(scenario):
    alone, shared = (satcache_env.make_vector(scenario, 3, "tiny", workers=count, max_cycles=4) for count in (1, 2))
    rng, first = np.random.default_rng(0), shared.reset(seed=1)
    expected = alone.reset(seed=1)
    for step in range(12):
        actions = np.stack([random_actions(alone.contract, rng) for _ in range(3)])
        np.testing.assert_equal((shared.step(actions), shared.state()), (alone.step(actions), alone.state()))
        if step == 6:
            shared = pickle.loads(pickle.dumps(shared))
    np.testing.assert_equal((first, shared.metrics(), shared.workers), (expected, alone.metrics(), 2))
    shared.close()
    with pytest.raises(SatCacheError, match="closed"):
        shared.step(actions)


@every_scenario
@pytest.mark.parametrize("workers", [1, 2])
def test_a_bad_action_for_the_last_world_of_a_vector_moves_none(scenario, workers):
    envs = satcache_env.make_vector(scenario, 2, "tiny", workers=workers)
    envs.reset(seed=0)
    actions = np.zeros((2, len(envs.possible_agents), *envs.single_action_space.shape))
    actions[1, -1] = np.nan
    with pytest.raises(SatCacheError, match=f"{envs.possible_agents[-1]} holds NaN"):
        envs.step(actions)
    with pytest.raises(SatCacheError, match="shape"):
        envs.step(np.zeros((*actions.shape, 2)))
    assert [world.cycle for world in envs.worlds] == [0, 0]
    envs.step(np.zeros_like(actions))
    assert [world.cycle for world in envs.worlds] == [1, 1]
    envs.close()


@every_preset
def test_the_graph_lists_each_link_once_in_both_directions(scenario, preset):
    env, rng = satcache_env.make(scenario, preset, **brief(scenario, preset)), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(3):
        edges = env.edge_index()
        pairs = {tuple(edge) for edge in edges.T.tolist()}
        assert edges.dtype == np.int64 and edges.shape == (2, len(pairs))
        assert pairs == {(b, a) for a, b in pairs if a != b and 0 <= a < env.max_num_agents}
        assert pairs or env.max_num_agents == 1
        env.step(act(env, rng))


@every_scenario
def test_the_compact_interface_conforms_alone_and_in_a_vector(scenario):
    if scenario in ("leo_routing", "uav_relief"):
        with pytest.raises(SatCacheError, match="picks one"):
            satcache_env.make(scenario, "tiny", interface="compact")
        return
    settings, rng = {"interface": "compact", "reward": "difference", "max_cycles": 8}, np.random.default_rng(0)
    env, envs = (
        satcache_env.make(scenario, "tiny", **settings),
        satcache_env.make_vector(scenario, 2, "tiny", workers=1, **settings),
    )
    parallel_api_test(env, num_cycles=10)
    full, first = satcache_env.make(scenario, interface="compact"), env.possible_agents[0]
    assert full.observation_space(first) == env.observation_space(first)  # its size does not grow with the world
    assert env.action_space(first).shape == (len(satcache_env.make(scenario, "tiny").feature_names),)
    env.reset(seed=4), envs.reset(seed=3)
    while env.agents:
        actions = act(env, rng)
        observations, rewards, *_ = env.step(actions)
        stacked = envs.step(np.array([list(actions.values())] * 2))
        np.testing.assert_equal((stacked[0][1], stacked[1][1]), (list(observations.values()), list(rewards.values())))
        np.testing.assert_equal(envs.edge_index()[1], env.edge_index())
        assert all(env.observation_space(agent).contains(seen) for agent, seen in observations.items())
    assert pickle.loads(pickle.dumps(env)).metrics() == env.metrics()
