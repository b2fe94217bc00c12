"""The UAV cell against cases worked by hand, and its planners against brute force."""

from itertools import combinations, product

import numpy as np
import pytest
from helpers import random_actions, run, world_of

from satcache_agents.baselines.admm import admm, alternate
from satcache_env.cell.geometry import Crowd, neighbours, on_the_map
from satcache_env.cell.radio import TERRAINS, Band, air_loss_db, d2d_loss_db, macro_loss_db
from satcache_env.scenarios.uav_d2d.bound import optimum, savings
from satcache_env.scenarios.uav_d2d.config import Config
from satcache_env.scenarios.uav_d2d.preference import preferences
from satcache_env.scenarios.uav_d2d.service import expected_delay, serve
from satcache_env.scenarios.uav_d2d.sources import find_sources
from satcache_eval import benchmark


def test_path_losses_and_a_rate_by_hand():
    assert macro_loss_db(100) == pytest.approx(90.5) and d2d_loss_db(10) == pytest.approx(68)
    # At 45°: 424.26 m, so 91.02 dB in free space; line of sight 0.9677; 0.9677 · 0.7943 + 0.0323 · 0.01 is 1.14 dB.
    assert air_loss_db(300, 300, 2, TERRAINS["urban"]) == pytest.approx(92.16, abs=0.01)
    # Noise over 10 MHz is −104 dBm, so −74 dBm is 30 dB: log2(1001) = 9.967, on a quarter of the band.
    assert Band(10, -174).rate_mbps(4, 10**-7.4) == pytest.approx(24.918, abs=1e-3)


def test_the_five_ways_by_hand():
    # One UAV above (400, 0), with user 0 below it and user 1 10 m on. User 2 is 100 m from the macro station.
    users, uav = np.array([[400.0, 0], [410, 0], [-100, 0]]), np.array([[400.0, 0]])
    sources = find_sources(Config(), users, uav, np.array([2, 2, 0]))
    access = 1e4 / (10 * 41.98 / 3.0103)  # 30 − 89.01 dBm over −100.99 of noise, on half of 20 MHz
    backhaul = 1e4 / (10 * 50.04 / 3.0103)  # 43 − (92.45 + 1.50) dBm
    d2d = 1e4 / (10 * 55.71 / 3.0103)  # 23 − 68 dBm, over noise and −112.96 from user 2: −100.72
    macro = 1e4 / (10 * 56.5 / 3.0103)  # 43 − 90.5 over −104, with the band to itself
    held = np.zeros((4, 4), bool)  # [item, agent]: user 0 has item 0; user 1 item 1; the UAV items 0 to 2
    held[0, 1] = held[1, 2] = True
    held[:3, 0] = True
    saved, ways = serve(sources, held, np.tile(np.arange(4, dtype=np.int32), (3, 1)))
    delays = sources.network_ms[:, None] - saved
    assert ways[0].tolist() == [0, 1, 2, 3] and ways[2].tolist() == [4] * 4
    assert [*delays[0], delays[2, 0]] == pytest.approx([0, d2d, access, access + backhaul, macro], rel=2e-3)


def test_a_device_slower_than_the_network_is_not_a_source():
    sources = find_sources(Config(), np.array([[5.0, 0], [50, 0]]), np.zeros((0, 2)), np.array([1, 0]))
    assert sources.holder.tolist() == [0, 1]


def test_preference_by_hand():
    topics = np.array([[1.0, 0, 0], [1, 1, 0], [0, 0, 1]])  # the catalogue's shares: 1/2, 1/4, 1/4
    a, b = np.log((3 / 5) / (1 / 2)), np.log((2 / 5) / (1 / 4))  # topic 2 is not in the history
    cosines = np.array([a, (a + b) / np.sqrt(2), 0])
    chances = preferences(topics, np.array([[1, 2, 0], [1, 1, 1]]))
    assert chances[0] == pytest.approx(cosines / cosines.sum()) and chances[1] == pytest.approx([1 / 3] * 3)


def test_walkers_stay_uniform_and_neighbours_match_all_pairs():
    crowd = Crowd(3000, 100, 15, np.random.default_rng(0))
    for _ in range(60):
        crowd.walk()
    radius, some = np.hypot(*crowd.positions.T), crowd.positions[:80]
    assert radius.max() <= 100 and np.mean(radius < 100 / np.sqrt(2)) == pytest.approx(0.5, abs=0.03)
    near, apart = neighbours(some, 25), np.linalg.norm(some[:, None] - some, axis=2)
    for user, row in enumerate(apart):
        assert near.user[near.start[user] : near.start[user + 1]].tolist() == [
            i for i in row.argsort()[1:] if row[i] <= 25
        ]


def test_coordinates_become_metres_also_across_the_date_line():
    assert np.diff(on_the_map(np.array([[60, 179.999], [60.001, -179.999]]), 500), axis=0)[0] == pytest.approx(
        [111.2] * 2, abs=0.1
    )


@pytest.mark.parametrize("seed", range(10))
def test_admm_matches_the_exact_solution_of_its_subproblem(seed):
    rng = np.random.default_rng(seed)
    gains, capacity = rng.exponential(size=80) * 10.0 ** rng.integers(-3, 4), rng.integers(1, 79)
    relaxed, exact = admm(gains, capacity), np.argsort(-gains)[:capacity]
    assert relaxed.sum() == pytest.approx(capacity, abs=0.05)
    assert gains @ relaxed == pytest.approx(gains[exact].sum(), rel=2e-3)
    assert set(np.argsort(-relaxed)[:capacity]) == set(exact)


def planned_and_best(world):
    sources, preference, capacity = world.sources, world.preference, world.caches.capacity
    start = np.random.default_rng(0).random((world.contract.items, len(capacity))).argsort(axis=0) < capacity
    held, delays = alternate(sources, start, preference, capacity)
    assert (held.sum(axis=0) == capacity).all() and len(delays) <= 10
    return delays[-1], expected_delay(sources, optimum(sources, preference, capacity, True) > 0, preference)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_brute_forces_optimum_on_the_papers_small_case(seed):
    world = world_of("uav_d2d", seed=seed)
    sources, picks = world.sources, np.array(list(product(range(8), repeat=5)))  # each user's one item
    by_devices = np.zeros((5, len(picks), 8))
    by_uav = np.zeros((5, 1, 1))
    for user in range(5):
        for k in range(*sources.start[user : user + 2]):
            if sources.holder[k]:
                by_devices[user] = np.maximum(
                    by_devices[user], np.eye(8)[picks[:, sources.holder[k] - 1]] * sources.saving_ms[k]
                )
            else:
                by_uav[user] = sources.saving_ms[k]
    without, with_uav = (
        (saved * world.preference[:, None]).mean(0) for saved in (by_devices, np.maximum(by_devices, by_uav))
    )
    most = max(np.where(np.isin(range(8), four), with_uav, without).sum(1).max() for four in combinations(range(8), 4))
    best = planned_and_best(world)[1]
    assert best == pytest.approx(sources.network_ms.mean() - most)
    relaxed = savings(sources, optimum(sources, world.preference, world.caches.capacity, False))
    assert (relaxed * world.preference).sum(1).mean() >= most - 1e-6


@pytest.mark.parametrize(("preset", "seeds"), [("tiny", 40), ("paper", 6)])
def test_admm_greedy_is_near_the_optimum_and_never_below_it(preset, seeds):
    planned, best = np.array([planned_and_best(world_of("uav_d2d", preset, seed)) for seed in range(seeds)]).T
    assert (planned >= best * (1 - 1e-6)).all() and np.mean(planned / best) < 1.015


@pytest.mark.parametrize("users", [20, 100])
def test_admm_greedy_beats_the_papers_baselines(users):
    delays = [
        run("uav_d2d", name, "paper", users=users, max_cycles=30)["delay_ms"]
        for name in ("admm_greedy", "most_popular", "random", "no_cache")
    ]
    assert delays == sorted(delays)


@pytest.mark.slow
def test_no_policy_beats_the_bound_beyond_noise_when_all_move():
    settings = {"walk_speed_mps": 1, "uav_speed_mps": 2, "max_cycles": 30}
    results = benchmark("uav_d2d", preset="tiny", settings=settings, seeds=8, jobs=1)
    assert all(results.difference(name, "bound").high >= 0 for name in results.policies)


def test_a_uav_receives_what_its_users_could_not_get_nearby():
    world, rng = world_of("uav_d2d", "paper"), np.random.default_rng(0)
    world.step(random_actions(world.contract, rng))
    for uav in range(3):
        expected = world.asked[(world.sources.uav == uav)[:, None] & (world.ways >= 2)]
        assert (
            len(expected)
            and world.requests.items[slice(*world.requests.start[uav : uav + 2])].tolist() == expected.tolist()
        )
