"""What leo_cdn offers for learning to route: the extra features, the delay's gradient, and the marginal reward."""

import copy
import runpy

import numpy as np
import pytest
from helpers import REAL_NETWORK, ROOT, random_actions, run, world_of

import satcache_env
from satcache_agents import View
from satcache_agents.baselines.gossip import GossipRule
from satcache_agents.flooding import who_hears
from satcache_env.scenarios.leo_cdn.config import ROUTE_FEATURES, UNITS
from satcache_env.scenarios.leo_cdn.congestion import congestion, delay_gradient, slot_traffic
from satcache_env.scenarios.leo_cdn.features import odds
from satcache_eval import benchmark, prepare, rollout
from satcache_train import train


def stepped(steps=10, **settings):
    world = world_of("leo_cdn", **settings)
    rng = np.random.default_rng(0)
    for _ in range(steps):
        world.step(random_actions(world.contract, rng))
    return world, rng


def test_extra_features_leave_the_others_and_the_results_as_they_were():
    plain, _ = stepped()
    extended, _ = stepped(features=ROUTE_FEATURES)
    np.testing.assert_array_equal(extended.observations[..., : -len(ROUTE_FEATURES)], plain.observations)
    assert extended.observations[:, :3, -len(ROUTE_FEATURES) :].any(axis=(0, 1)).all()
    assert not extended.observations[:, 3:, -len(ROUTE_FEATURES) :].any()
    assert 0 <= extended.observations.min() <= extended.observations.max() <= 1


def test_extra_features_mean_what_the_manual_says():
    world = world_of("leo_cdn", features=ROUTE_FEATURES)
    missed = expected = 0
    for _ in range(6):
        expected = expected / 4 + world.forecast[:, 0].sum(axis=1)  # a slot of a minute is two half-lives
        world.step(world.observations[..., 0])
        missed = missed / 4 + world.served.ground
    routes = world.network.routes
    seen = {name: View(world, "local").feature(name)[:, :3] for name in ROUTE_FEATURES}
    requests = world.forecast[:, 0].sum(axis=1)[:, None]
    rate = world.capacities.gateway[routes.gateway]
    per_request = ((missed + UNITS) / (expected + 2))[:, None]
    np.testing.assert_allclose(0.1 * odds(seen["expected_load"]), requests * UNITS / rate, rtol=1e-3)
    np.testing.assert_allclose(0.1 * odds(seen["miss_load_fast"]), requests * per_request / rate, rtol=1e-3)
    np.testing.assert_allclose(50 * odds(seen["route_delay"]), routes.ms, rtol=1e-3)
    np.testing.assert_allclose(4 * seen["gateway_id"] - 1, routes.gateway)
    for route, feature in enumerate(seen["route_hops"].ravel()):
        hops = 0
        while (route := routes.onward[route]) >= 0:
            hops += 1
        assert feature == pytest.approx(hops / (hops + 2))


@pytest.mark.parametrize("settings", [{}, REAL_NETWORK | {"pop_cache_items": 0}])
def test_congestion_gives_the_worlds_delay_under_any_split_and_its_gradient(settings):
    world, rng = stepped(**settings)
    actions = random_actions(world.contract, rng)
    twin = copy.deepcopy(world)
    world.step(actions)
    actions[:, :3] = rng.random((len(actions), 3))
    twin.step(actions)
    routes = world.served.network.routes
    fetched = slot_traffic(world.served, world.caches.size)

    def total_ms(split):
        return congestion(routes, fetched, split, world.capacities).total_ms

    change_ms = twin.served.delay_ms.sum() - world.served.delay_ms.sum()
    assert abs(change_ms) > 1
    assert total_ms(twin.served.split) - total_ms(world.served.split) == pytest.approx(change_ms)
    split = world.served.split
    direction = rng.standard_normal(split.shape) * (routes.gateway >= 0) * 1e-6
    gradient = delay_gradient(fetched, congestion(routes, fetched, split, world.capacities))
    assert 2 * (gradient * direction).sum() == pytest.approx(total_ms(split + direction) - total_ms(split - direction))


def test_with_no_queues_the_marginal_rewards_add_up_to_the_teams():
    rewards = {}
    for name in ("team", "marginal"):
        world, rng = stepped(reward=name, queueing_ms=0)
        rewards[name] = world.step(random_actions(world.contract, rng))
    assert rewards["marginal"].sum() == pytest.approx(rewards["team"][0])
    assert len(set(rewards["marginal"])) > 5


def test_the_toll_is_the_wait_that_more_bytes_would_cause():
    rewards = {}
    for name in ("team", "marginal"):
        world, rng = stepped(reward=name)
        rewards[name] = world.step(random_actions(world.contract, rng))
    served = world.served
    fetched = slot_traffic(served, world.caches.size)
    less, more = (
        congestion(
            served.network.routes, fetched._replace(ground=fetched.ground * scale), served.split, world.capacities
        )
        for scale in (1 - 1e-6, 1 + 1e-6)
    )
    tolls_ms = (more.total_ms - less.total_ms) / 2e-6
    assert rewards["team"][0] - rewards["marginal"].sum() == pytest.approx(tolls_ms / (100 * 100), rel=1e-4)


def test_a_users_reward_may_still_be_named_marginal(registries):
    satcache_env.register_reward("marginal", lambda world, rewards: 2 * rewards)
    rewards = [stepped(reward=name)[0].step(np.ones((24, 16))) for name in ("team", "marginal")]
    np.testing.assert_allclose(rewards[1], 2 * rewards[0])


@pytest.mark.slow
def test_marginal_returns_order_the_routing_rules_as_their_delays_do():
    returns = []
    for routing in ("smoothed", "nearest", "reactive"):
        rewards = []
        task = satcache_env.task("leo_cdn", reward="marginal", routing=routing)
        rollout(*prepare(task, "lru"), seed=0, watch=rewards.append)
        returns.append(np.sum(rewards))
    assert returns[0] > returns[1] > returns[2]


def test_who_hears_whom_on_a_line_of_four():
    edges = satcache_env.both_ways(np.arange(3), np.arange(1, 4))
    gateways = np.array([[1, 2, 0], [3, 0, 0], [2, 3, 0], [1, 0, 0]]) / 4
    pairs = set(zip(*(column.tolist() for column in who_hears(edges, gateways, 2)), strict=True))
    assert pairs == {(1, 6, 2), (6, 1, 2), (3, 7, 1), (7, 3, 1)}  # 0 and 3 share a gateway, but are three links apart


def test_gossip_moves_traffic_off_a_gateway_that_a_neighbour_needs():
    contract = world_of("leo_cdn", features=ROUTE_FEATURES).contract
    seen = {name: np.zeros((2, 3)) for name in contract.feature_names}
    seen["gateway_id"] = np.array([[1, 2, 0], [1, 0, 0]]) / 4
    seen["valid"] = (seen["gateway_id"] > 0) * 1.0
    seen["miss_load_fast"] = seen["valid"] * 0.85
    linked = satcache_env.both_ways(np.array([0]), np.array([1]))
    alone, together = (
        GossipRule(contract).split(seen, who_hears(edges, seen["gateway_id"], 4)) for edges in (linked[:, :0], linked)
    )
    assert alone[0] == pytest.approx([0.5, 0.5, 0])
    assert together[0, 1] > 0.8


def test_the_controller_hears_of_misses_as_late_as_satellites_hear_of_loads():
    world = world_of("leo_cdn", load_age_s=180)
    missed = [0, 0]
    for _ in range(6):
        world.step(world.observations[..., 1])  # which stores nothing, so every request that is served misses
        missed.append(world.served.ground.sum())
        assert View(world, "central").central.city_misses().sum() == missed[-3]
    assert missed[-3] > 0


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
def test_each_satellites_own_actor_gives_the_batched_actions(capsys):
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(ROOT / "examples/graph_on_each_satellite.py"))["main"]("tiny", "4")
    assert stop.value.code == 0
    assert "24 satellites" in capsys.readouterr().out


@pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
@pytest.mark.parametrize("name", ["graph", "gossip_rule", "controller"])
def test_satellites_with_no_link_or_no_gateway_do_no_harm(name):
    metrics = run("leo_cdn", name, failed_share=0.6, outage_share=0.7, max_cycles=20)
    assert metrics["unreachable_share"] > 0 and np.isfinite(metrics["delay_ms"])


def test_a_checkpoint_runs_with_no_more_rounds_than_it_was_trained_with(tmp_path):
    train("leo_cdn", "graph", tmp_path, preset="tiny", steps=30, message_rounds=1, agent_settings={"return_slots": 8})
    about = benchmark("leo_cdn", [tmp_path], preset="tiny", seeds=1, jobs=1, bound=False).run["policies"][str(tmp_path)]
    assert about["knows"] == "neighbours"
    assert about["changed_settings"]["message_rounds"] == 1
    assert "trained_with" not in about
