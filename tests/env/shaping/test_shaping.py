"""The compact interface, the agents' graph, the difference reward, and users' own rewards, features and demand."""

import copy

import gymnasium
import numpy as np
import pytest
from helpers import REAL_NETWORK, random_actions, run, world_of

import satcache_env
from satcache_agents import CompactBatched, Policy, View
from satcache_env import SatCacheError, register_demand, register_feature, register_reward
from satcache_env.caching.store import evict
from satcache_eval import benchmark

pytestmark = pytest.mark.usefixtures("registries")
SCORING = ["soc_video", "uav_d2d", "d2d_social", "leo_coded", "leo_cdn"]
NO_DROPS = {"routing": "smoothed", "gateway_gbps": 150, "link_gbps": 150}  # which are random


def test_a_compact_action_ranks_by_the_weighted_sum_of_standardised_features():
    world, rng = world_of("soc_video", interface="compact"), np.random.default_rng(0)
    for _ in range(5):
        world.step(random_actions(world.contract, rng))
    weights, rows = random_actions(world.contract, rng), world.unwrapped.observations
    summary = dict(zip(world.contract.feature_names, world.observations[0, 0], strict=True))
    valid = rows[0][rows[0, :, 0] > 0].astype(float)
    assert summary["cached_size"] == pytest.approx(valid[valid[:, 1] > 0, 2].mean())
    assert summary["offered_size"] == pytest.approx(valid[valid[:, 1] == 0, 2].mean())
    expected = (valid - valid.mean(0)) / np.where(valid.std(0) > 1e-5, valid.std(0), np.inf) @ weights[0]
    world.step(weights)
    assert world.unwrapped.last_actions[0, : len(valid)].argsort().tolist() == expected.argsort().tolist()


@pytest.mark.parametrize("scenario", SCORING)
def test_the_zero_action_holds_no_rule_and_a_compact_policy_scores_the_same_in_an_ordinary_world(scenario):
    world = world_of(scenario, interface="compact")
    weights = random_actions(world.contract, np.random.default_rng(0))
    world.step(weights)
    world.step(0 * weights)
    items = world.unwrapped.last_actions[:, 3:] if scenario == "leo_cdn" else world.unwrapped.last_actions
    assert len(np.unique(items)) == 1

    def factory(contract):
        return CompactBatched(contract, lambda seen: weights * seen[:, -1:] + weights)

    assert str(run(scenario, factory)) == str(run(scenario, factory, interface="compact"))


def without_cache(world, agent, actions):
    """The team's reward in the next step, had this agent nothing stored."""
    twin = copy.deepcopy(world)
    if world.contract.scenario == "leo_coded":
        return twin.step(actions * (np.arange(len(actions)) != agent)[:, None])[0]
    if world.contract.scenario != "leo_cdn":
        twin.window.room[agent] = 0
        return twin.step(actions)[0]
    look_up = twin._look_up

    def emptied(played):  # after the writes, so that prefetches load the links as they did
        while twin.caches.filled[agent]:
            evict(twin.caches, agent, 0)
        return look_up(played)

    twin._look_up = emptied
    return twin.step(actions)[0]


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        *((name, NO_DROPS if name == "leo_cdn" else {}) for name in SCORING),
        ("leo_cdn", REAL_NETWORK | NO_DROPS | {"pop_cache_items": 0, "outage_share": 0.8, "downlink_gbps": 30}),
    ],
)
def test_the_difference_reward_is_what_the_team_loses_without_the_agents_cache(scenario, settings):
    plain, shaped = world_of(scenario, **settings), world_of(scenario, reward="difference", **settings)
    rng = np.random.default_rng(0)
    for step in range(9):
        actions = random_actions(plain.contract, rng)
        lost = [without_cache(plain, agent, actions) for agent in range(len(actions))] if step % 4 == 0 else None
        team, differences = plain.step(actions)[0], shaped.step(actions)
        assert lost is None or differences == pytest.approx(team - np.array(lost), abs=1e-6)
    assert differences.max() > 0


def test_the_graphs_are_those_of_the_models():
    def pairs(scenario):
        return {tuple(edge) for edge in world_of(scenario).edge_index().T.tolist() if edge[0] < edge[1]}

    assert pairs("soc_video") == {(0, 1), (1, 2), (2, 3), (0, 3)}
    assert pairs("d2d_social") == {(0, cell) for cell in range(1, len(world_of("d2d_social").contract.agents))}
    for scenario in ("leo_routing", "leo_cdn"):
        assert 2 <= np.bincount(world_of(scenario).edge_index()[0]).max() <= 4


def test_only_a_policy_that_knows_its_neighbours_reads_the_graph():
    world = world_of("soc_video")
    assert View(world, "neighbours").edge_index.shape == (2, 8)
    with pytest.raises(SatCacheError, match="declare knows = 'neighbours'"):
        _ = View(world, "local").edge_index
    with pytest.raises(SatCacheError, match="declare knows = 'central'"):
        _ = View(world, "neighbours").central


def test_a_users_reward_feature_and_demand_take_effect_and_are_recorded(tmp_path):
    register_reward("double", lambda world, rewards: 2 * rewards)
    register_feature("late", lambda world: world.cycle / 100)
    register_demand("cycle", lambda requests, items, rng: np.arange(requests) % 3)
    plain, changed = (
        world_of("soc_video"),
        world_of("soc_video", reward="double", features="late", hidden_features="size"),
    )
    for _ in range(3):
        assert changed.step(np.ones((4, 16))) == pytest.approx(2 * plain.step(np.ones((4, 16))))
    seen = dict(zip(changed.contract.feature_names, changed.observations.T, strict=True))
    assert seen["late"] == pytest.approx(0.03 * seen["valid"]) and not seen["size"].any()

    class Late(Policy):
        def act(self, view):
            return view.feature("late")

    settings = {"reward": "double", "features": "late", "demand": "cycle"}
    results = benchmark("soc_video", ["lru", Late], preset="tiny", seeds=2, jobs=1, out=tmp_path, **settings)
    assert results.run["changed_settings"] == settings | {"features": ["late"]}
    assert results.mean("lru", "hit_ratio").mean == 1  # three items fit


@pytest.mark.parametrize("scenario", ["leo_routing", "d2d_social", "leo_coded", "leo_cdn"])
def test_a_users_demand_follows_the_seed_in_every_scenario_that_takes_a_trace(scenario):
    register_demand("few", lambda requests, items, rng: rng.integers(5, size=requests))
    first, again, other = (world_of(scenario, seed=seed, demand="few").plan.trace.items for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).any() and first.max() == 4
    assert run(scenario, "random", demand="few")["hit_ratio"] > run(scenario, "random")["hit_ratio"]
    assert satcache_env.task(scenario, "tiny", demand="few").bound(0)["requests"] > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reward": "wrong"}, r"reward wrong must return numbers of shape \(4,\)"),
        ({"features": "wrong"}, "from 0 to 1"),
        ({"demand": "wrong"}, "whole numbers from 0"),
        ({"reward": "mine"}, "pass --plugin"),
        ({"hidden_features": "sise"}, "did you mean 'size'"),
    ],
)
def test_a_wrong_extension_is_named(settings, message):
    register_reward("wrong", lambda world, rewards: [1, 2])
    register_feature("wrong", lambda world: 2)
    register_demand("wrong", lambda requests, items, rng: rng.random(requests))
    with pytest.raises(SatCacheError, match=message):
        run("soc_video", "random", **settings)


@pytest.mark.parametrize("scenario", SCORING)
def test_one_compact_agent_acts_among_others_that_score_candidates(scenario):
    env = gymnasium.make(f"satcache/{scenario}-v0", preset="tiny", interface="compact", reward="difference")
    seen, _ = env.reset(seed=0)
    for _ in range(5):
        seen, *_ = env.step(np.zeros(env.action_space.shape, np.float32))
    assert env.observation_space.contains(seen) and env.action_space.low.min() == -1
