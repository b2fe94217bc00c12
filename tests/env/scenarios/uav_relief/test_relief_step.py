"""The compiled step of uav_relief, against plain Python, a paper's figures and queueing theory."""

import numpy as np
import pytest
from helpers import random_actions, run, world_of
from hypothesis import given
from hypothesis import strategies as st
from plain_relief import PlainRelief

import satcache_env
from satcache_env import Eviction
from satcache_env.scenarios.uav_relief.power import propulsion_w
from satcache_env.scenarios.uav_relief.report import jains_fairness

CROWDED = {"range_m": 700, "beam_mbps": 12, "d2d_mbps": 4, "pads": 2, "control_range_m": 700, "battery_wh": 25}


def sticky_goals(world, rng):
    """Mostly the goals as they are, so that UAVs arrive, and their batteries run down."""
    kept = world.simulation.fleet.uavs["goal"]
    return np.where(rng.random(len(kept)) < 0.15, random_actions(world.contract, rng), kept)


@pytest.mark.parametrize("settings", [{}, CROWDED, CROWDED | {"slot_s": 25, "swap_s": 7, "handover_s": 14}])
def test_it_equals_a_plain_python_one(settings):
    world = world_of("uav_relief", seed=1, caching="lru", **settings)
    plain, rng, sources = PlainRelief(world), np.random.default_rng(0), set()
    names = world.contract.feature_names
    per_second = 1 / (10 * 5 * 9 / 32 * world.config.slot_s)
    while not world.done:
        goals = sticky_goals(world, rng)
        forced_before = [uav.forced for uav in plain.uavs]
        rewards = world.step(goals)
        served, lost_s = plain.step(goals)
        outcomes = world.outcomes()
        uav, source, delay_s = zip(*served, strict=True)
        assert (list(outcomes.agent), [world.source_names[one] for one in outcomes.source]) == (list(uav), list(source))
        assert outcomes.delay_ms / 1000 == pytest.approx(delay_s, abs=1e-3)  # the radio's rate is interpolated
        assert rewards == pytest.approx(sum(10 - delay for delay in delay_s) * per_second, abs=1e-4)
        assert world.difference_rewards() == pytest.approx(np.multiply(lost_s, per_second), abs=1e-4)
        assert list(world.infos["cost"]) == [u.forced > n for u, n in zip(plain.uavs, forced_before, strict=True)]
        for number, row in np.ndindex(world.observations.shape[:2]):
            expected = plain.features(number, row)
            seen = {name: world.observations[number, row, names.index(name)] for name in expected}
            assert seen == pytest.approx({name: float(value) for name, value in expected.items()}, abs=1e-5)
        sources |= set(source)
    assert world.metrics()["forced_returns"] and sources >= {"device", "uav", "satellite", "out_of_range"}
    assert "too_late" in sources or not settings


def test_power_against_speed_is_that_of_zeng_xu_and_zhang():
    speeds = np.arange(0, 30, 0.01)
    power = np.array([propulsion_w(speed) for speed in speeds])
    assert power[0] == pytest.approx(168.5, abs=0.1)
    assert (speeds[power.argmin()], power.min()) == pytest.approx((10.2, 126), abs=0.1)
    assert speeds[1:][(power[1:] / speeds[1:]).argmin()] == pytest.approx(18.3, abs=0.1)  # the speed of greatest range


@given(
    st.fixed_dictionaries(
        {
            "battery_wh": st.floats(25, 80),
            "reserve_share": st.floats(0, 0.3),
            "speed_mps": st.floats(12, 25),
            "swap_s": st.floats(0, 600),
            "slot_s": st.sampled_from([7, 60, 200]),
            "pads": st.integers(1, 3),
            "walk_mps": st.floats(0, 10),
            "capacity_items": st.integers(0, 9),
            "device_capacity_items": st.integers(0, 2),
        }
    ),
    st.integers(0, 10**6),
)
def test_energy_is_conserved_no_uav_touches_its_reserve_and_rewards_add_up_to_the_delay(settings, seed):
    world, rng, reward = world_of("uav_relief", seed=seed, **settings), np.random.default_rng(seed), 0
    uavs, config = world.simulation.fleet.uavs, world.config
    launched_wh = uavs["charge_wh"].copy()
    most_w = max(propulsion_w(0), propulsion_w(config.speed_mps)) + config.payload_w
    while not world.done:
        before = uavs.copy()
        reward += world.step(sticky_goals(world, rng))[0]
        assert (uavs["charge_wh"] >= config.reserve_share * config.battery_wh - 1e-9).all()
        assert uavs["charge_wh"] == pytest.approx(launched_wh + uavs["loaded_wh"] - uavs["used_wh"])
        assert (uavs["used_wh"] - before["used_wh"] <= most_w * config.slot_s / 3600 + 1e-9).all()
        moved_m = np.hypot(uavs["x"] - before["x"], uavs["y"] - before["y"])
        assert (moved_m <= config.speed_mps * config.slot_s + 1e-6).all()
        assert 0 <= world.observations.min() <= world.observations.max() <= 1
    metrics = world.metrics()
    assert metrics["swaps"] * config.swap_s <= config.pads * world.max_cycles * config.slot_s
    assert reward / world.model.reward_per_s == pytest.approx((10 - metrics["delay_ms"] / 1000) * metrics["requests"])


def test_a_uav_over_one_calm_crowd_hovers_at_218_watts_and_is_an_md1_queue():
    calm = {"crowds": 1, "uavs": 1, "walk_mps": 0, "surge_share": 0, "battery_wh": 10**5, "device_capacity_items": 0}
    world = world_of("uav_relief", "default", **calm, items=1, demand_mbps=130, max_cycles=400)
    for _ in range(10):
        world.step([0])
    used_wh, delays_ms = world.metrics()["energy_wh"], []
    while not world.done:
        world.step([0])
        delays_ms += list(world.outcomes().delay_ms)
    assert (world.metrics()["energy_wh"] - used_wh) / (390 / 60) == pytest.approx(168.49 + 50)
    service_s = min(delays_ms) / 1000
    load = 130 / 32 * service_s
    assert 0.5 < load < 0.7 and len(delays_ms) == pytest.approx(130 / 32 * 390 * 60, rel=0.01)
    assert np.mean(delays_ms) / 1000 == pytest.approx(service_s * (1 + load / (2 * (1 - load))), rel=0.02)


def test_crowds_walk_and_surge_as_the_settings_say():
    crowds = world_of("uav_relief", "default", crowds=100, demand_mbps=0.1, max_cycles=1000).scene.crowds
    speeds = np.linalg.norm(np.diff(crowds.places_m[:, :100], axis=0), axis=2) / 10
    assert (np.median(speeds), speeds.max()) == pytest.approx((0.5, 0.5))
    surging = crowds.rate_mbps > crowds.mean_mbps
    assert surging.mean() == pytest.approx(0.2, rel=0.1) and crowds.rate_mbps.mean() == pytest.approx(0.1, rel=0.05)
    assert 10 * surging.sum() / (surging[:-1] & ~surging[1:]).sum() == pytest.approx(1200, rel=0.1)


def test_an_observation_depends_on_no_uav_out_of_hearing_and_on_no_crowd_out_of_sight():
    settings = {"control_range_m": 0, "beam_mbps": 10**6, "capacity_items": 0, "handover_s": 0, "battery_wh": 10**4}
    one, other = (world_of("uav_relief", "default", **settings) for _ in range(2))
    rng = np.random.default_rng(0)
    for _ in range(30):
        goals, other_goals = rng.integers(10, size=(2, 6))  # no pad, where it would meet the others in the queue
        one.step(goals), other.step(np.append(goals[0], other_goals[1:]))
        np.testing.assert_allclose(one.observations[0], other.observations[0], atol=1e-4)
    assert not np.allclose(one.observations[1], other.observations[1]) and not one.edge_index().size
    features = dict(zip(one.contract.feature_names, world_of("uav_relief", "default").observations.T, strict=True))
    unseen = features["staleness"] == 1
    assert unseen.any() and (features["demand"] == features["size"])[unseen].all()


def test_a_users_lru_gives_what_the_built_in_one_gives(registries):
    class MyLru(Eviction):
        def __init__(self, capacity):
            self.items = {}

        def hit(self, request):
            self.items[request.item] = self.items.pop(request.item)

        def victim(self, request):
            return self.items.pop(next(iter(self.items)))

        def insert(self, request):
            self.items[request.item] = request.item

    satcache_env.register_eviction("my_lru", MyLru)
    assert run("uav_relief", "busiest", caching="my_lru") == run("uav_relief", "busiest", caching="lru")


@pytest.mark.parametrize("settings", [{}, {"reward": "difference", "vary": {"max_cycles": "3:6", "swap_s": "9:99"}}])
def test_a_vector_steps_in_one_call_and_equals_single_worlds_across_restarts(monkeypatch, settings):
    from satcache_env.scenarios.uav_relief import step

    settings = {"max_cycles": 5} | settings if "vary" not in settings else settings
    envs = satcache_env.make_vector("uav_relief", 3, "tiny", workers=1, **settings)
    singles = [world_of("uav_relief", seed=seed, **settings) for seed in range(3)]
    envs.reset(seed=0)
    rng, sizes, step_worlds = np.random.default_rng(0), [], step.step_worlds
    monkeypatch.setattr(step, "step_worlds", lambda *given: sizes.append(len(given[2])) or step_worlds(*given))
    for _ in range(16):
        actions = rng.integers(6, size=(3, 3))
        observations, rewards, _, truncations, infos = envs.step(actions)
        for row, world in enumerate(singles):
            expected = world.reset() or 0 if world.done else world.step(actions[row])
            assert (rewards[row] == expected).all() and (truncations[row] == world.done).all()
            np.testing.assert_equal(observations[row].ravel(), world.observations.ravel())
            np.testing.assert_equal({key: values[row] for key, values in infos.items()}, world.infos)
            np.testing.assert_equal(envs.metrics()[row], world.metrics())
    assert sizes[0] == 3 and sizes.count(3) > 4


def test_under_joint_the_best_place_is_the_goal_and_a_uav_keeps_only_what_it_fetched():
    world = world_of("uav_relief", caching="agent", range_m=900)
    rng, fetched = np.random.default_rng(0), [set() for _ in range(3)]
    while not world.done:
        scores, shown = random_actions(world.contract, rng), world.infos["item_ids"]
        steerable = [not uav["returning"] and not uav["landed"] for uav in world.simulation.fleet.uavs]
        world.step(scores)
        obeyed = world.simulation.fleet.uavs["goal"] == scores[:, :6].argmax(axis=1)
        assert (obeyed | (world.infos["cost"] > 0))[steerable].all()
        for uav, held in enumerate(map(np.flatnonzero, world.held(np.arange(200)).T)):
            assert set(held) <= fetched[uav] and len(held) <= 20
            ranked = [item for item in shown[uav][np.argsort(-scores[uav])] if item >= 0]
            assert list(np.isin(ranked, held)) == sorted(np.isin(ranked, held), reverse=True)
        served = world.outcomes()
        for uav, item in zip(served.agent[served.source == 2], served.item[served.source == 2], strict=True):
            fetched[uav].add(item)
    assert world.metrics()["uav_hit_ratio"] > 0.05


def test_jains_fairness_by_hand():
    crowds = np.array([0, 0, 1, 1, 3, 3])
    assert jains_fairness(crowds, np.array([1, 1, 1, 0, 0, 0], bool)) == pytest.approx(1.5**2 / (3 * 1.25))
