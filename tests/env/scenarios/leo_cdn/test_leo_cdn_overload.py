"""Finite buffers, and the defaults that keep congestion from misleading a policy or its reward."""

import copy

import numpy as np
import pytest
from helpers import REAL_NETWORK, random_actions, run, world_of
from scipy.optimize import minimize

import satcache_env
from satcache_agents import Policy
from satcache_env.scenarios.leo_cdn import traffic
from satcache_env.scenarios.leo_cdn.congestion import congestion, delay_gradient, slot_traffic
from satcache_eval import prepare, rollout


def test_one_gateway_at_twice_its_rate_drops_half_and_charges_those_a_timeout(write):
    """1,000 items of 2.5 GB in a minute are 333 Gbit/s. The others wait 190 ms, as at a load of 1."""
    common = {"capacity_items": 0, "size_spread": 0, "gateway_count": 1, "link_gbps": 1e9, "requests_per_slot": 1000}
    idle, full = (run("leo_cdn", "no_cache", gateway_gbps=gbps, **common) for gbps in (1e9, 1000 / 6))
    assert idle["dropped_share"] == 0 and full["dropped_share"] == pytest.approx(0.5, abs=0.01)
    assert full["delay_ms"] - idle["delay_ms"] == pytest.approx(190 + 1000 * full["dropped_share"], abs=0.01)


@pytest.mark.filterwarnings("ignore:the caches are still filling")
@pytest.mark.parametrize("name", ["no_cache", "lru", "starcdn", "tuned_rule", "planner"])
def test_with_a_tenth_of_the_rate_no_request_takes_over_two_timeouts(name):
    world, policy = prepare(satcache_env.task("leo_cdn", "day", gateway_gbps=12.5, max_cycles=12), name)
    longest_ms = []
    metrics = rollout(world, policy, 0, lambda _: longest_ms.append(world.last_slot().delay_ms.max()))
    assert 1000 < max(longest_ms) <= 2000 and metrics["dropped_share"] > 0.3


@pytest.mark.parametrize("timeout_ms", [5, 1000])
def test_dropping_never_pays_and_never_passes_the_bound(timeout_ms):
    task = satcache_env.task(
        "leo_cdn", "tiny", gateway_gbps=0.8, queueing_ms=0, timeout_ms=timeout_ms, routing="nearest"
    )
    scarce, ample = (rollout(*prepare(one, "lru"), 0) for one in (task, task.changed(gateway_gbps=1e6, link_gbps=1e6)))
    assert scarce["dropped_share"] > 0.3 and scarce["delay_ms"] >= ample["delay_ms"] > task.bound(0)["delay_ms"]


def test_the_marginal_cost_is_the_slope_of_the_summed_cost_and_never_falls():
    loads = np.linspace(0.005, 2.995, 300)
    summed = [(loads + step) * traffic.cost_ms(loads + step, 10.0, 1000.0) for step in (-1e-7, 1e-7)]
    assert traffic.marginal_cost_ms(loads, 10.0, 1000.0) == pytest.approx((summed[1] - summed[0]) / 2e-7, rel=1e-5)
    for timeout_ms in (50.0, 1000.0, 5000.0):
        assert (np.diff(traffic.marginal_cost_ms(loads, 10.0, timeout_ms)) >= -1e-9).all()


def test_under_overload_no_solver_finds_a_better_split_than_optimal():
    world = world_of("leo_cdn", routing="optimal", gateway_gbps=7, link_gbps=1e3, size_spread=0, capacity_items=0)
    world.step(np.zeros((24, world.contract.candidates)))
    served = world.served
    fetched = slot_traffic(served, world.caches.size)

    def total_ms(flat):
        return congestion(served.network.routes, fetched, flat.reshape(-1, 3), world.capacities).total_ms

    whole = {"type": "eq", "fun": lambda flat: flat.reshape(-1, 3).sum(axis=1) - 1}
    best = minimize(lambda flat: total_ms(flat) / 1e4, np.full(72, 1 / 3), bounds=[(0, 1)] * 72, constraints=whole)
    assert (served.loads.gateway > world.capacities.gateway).any()
    assert total_ms(served.split) < 1.002 * total_ms(best.x)


def test_congestion_gives_the_mean_delay_and_its_gradient_under_overload():
    world = world_of("leo_cdn", gateway_gbps=6, link_gbps=6, directory_hops=0, timeout_ms=3000)
    rng = np.random.default_rng(0)
    actions = random_actions(world.contract, rng)
    delays_ms = []
    for draw in range(100):
        twin = copy.deepcopy(world)
        twin.delivery.drop_rng = np.random.default_rng(draw)
        twin.step(actions)
        delays_ms.append(twin.served.delay_ms.sum())
    served = twin.served
    fetched = slot_traffic(served, world.caches.size)

    def at(split):
        return congestion(served.network.routes, fetched, split, world.capacities)

    fixed_ms = served.slot.access_ms.sum() + world.config.origin_ms * fetched.misses.sum()
    assert served.dropped.sum() > 20
    assert at(served.split).total_ms + fixed_ms == pytest.approx(np.mean(delays_ms), abs=0.3 * np.std(delays_ms))
    step = rng.standard_normal(served.split.shape) * 1e-7
    rise_ms = at(served.split + step).total_ms - at(served.split - step).total_ms
    assert 2 * (delay_gradient(fetched, at(served.split)) * step).sum() == pytest.approx(rise_ms, rel=1e-4)


@pytest.mark.parametrize("settings", [{}, REAL_NETWORK | {"outage_share": 0.4}])
def test_gateway_rows_that_are_zero_route_as_the_baselines_do(settings):
    class OnlyCaches(Policy):
        def act(self, view):
            return view.feature("rate_75min")

    assert run("leo_cdn", OnlyCaches, **settings) == run("leo_cdn", OnlyCaches, routing="smoothed", **settings)


def test_that_holds_for_each_satellite_by_itself():
    mixed, smoothed = world_of("leo_cdn"), world_of("leo_cdn", routing="smoothed")
    actions = np.zeros((24, mixed.contract.candidates))
    actions[0, 2] = 1
    for world in (mixed, smoothed):
        world.step(actions)
    assert mixed.served.split[0].tolist() == [0, 0, 1]
    assert mixed.served.split[1:].tolist() == smoothed.served.split[1:].tolist()


def test_the_difference_reward_counts_the_drops_that_a_cache_prevents():
    """With one gateway, each of its n hits would have been one more in the queue, and one more that is dropped."""
    common = {"gateway_count": 1, "size_spread": 0, "directory_hops": 0, "link_gbps": 1e9, "reward": "difference"}
    rewards = {}
    for gateway_gbps in (1, 1e9):
        world = world_of("leo_cdn", gateway_gbps=gateway_gbps, **common)
        for _ in range(5):
            rewards[gateway_gbps] = world.step(world.observations[..., 0] - world.observations[..., 3])  # no prefetch
    fetches = world.served.fetches
    hits = np.bincount(fetches.server[fetches.hit], minlength=24)
    assert hits.any() and rewards[1] - rewards[1e9] == pytest.approx(hits * (190 + 1000) / (100 * 100), abs=1e-6)


def test_the_difference_reward_ranks_routings_as_their_delays_do():
    returns, delays_ms = [], []
    for routing, weights in (("optimal", 0), ("smoothed", 0), ("reactive", 0), ("agent", [0, 0, 1]), ("agent", 1)):
        world = world_of("leo_cdn", reward="difference", routing=routing, warmup_share=0, gateway_gbps=6)
        actions = np.ones((24, world.contract.candidates))
        actions[:, :3] = weights
        returns.append(sum(world.step(actions).sum() for _ in range(60)))
        delays_ms.append(world.metrics()["delay_ms"])
    assert len(set(delays_ms)) == 5
    assert np.diff(returns) == pytest.approx(-np.diff(delays_ms) * 60 / 100)  # a reward of 1 is 100 ms on each request
