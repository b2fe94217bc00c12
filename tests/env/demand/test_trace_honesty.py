"""A trace shows no policy its future, and its bound holds for every kind of cache."""

from collections import OrderedDict
from itertools import combinations, product

import numpy as np
import pytest
from helpers import random_actions, run, world_of

import satcache_env
from satcache_agents.checkpoint import shipped
from satcache_agents.registry import BASELINES, LEARNERS, names_for
from satcache_env.caching.hindsight import CacheNetwork, most_saving
from satcache_eval import benchmark

pytestmark = pytest.mark.filterwarnings("ignore::satcache_env.SatCacheWarning")
TRACED = [name for name in satcache_env.SCENARIOS if "trace" in satcache_env.registry.find(name).settings.model_fields]
USERS, ROWS = 150, 1500


def rows_of(seed=0, count=ROWS):
    rng = np.random.default_rng(seed)
    pairs = zip(rng.zipf(1.15, count) % 400, rng.zipf(1.1, count) % USERS, strict=True)
    return [f"i{item},u{user},{(item % 4 + 1) * 500_000},{user % 90 - 45},{user * 7 % 360}\n" for item, user in pairs]


def trace_of(write, rows, name="t.csv", columns=5):
    lines = ["item,user,size,lat,lon\n", *rows]
    return write(name, "".join(",".join(line.rstrip().split(",")[:columns]) + "\n" for line in lines))


def side_tables(write):
    return {
        "item_table": write("i.csv", "item,category\n" + "".join(f"i{i},c{i % 70}\n" for i in range(400))),
        "user_table": write("u.csv", "user,age\n" + "".join(f"u{u},{u % 80}\n" for u in range(USERS))),
        "friends": write("f.csv", "user,friend\n" + "".join(f"u{u},u{u % 5 + 1}\n" for u in range(USERS))),
    }


def requests_seen(world):
    if world.contract.scenario == "uav_relief":
        return world.metrics()["requests"]
    if world.contract.scenario == "leo_routing":
        return world.batch[1] + 1
    return world.cycle * world.config.requests_per_slot


@pytest.mark.parametrize("columns", [1, 2, 5])
@pytest.mark.parametrize("scenario", TRACED)
def test_nothing_seen_up_to_a_step_changes_when_later_requests_are_shuffled(write, scenario, columns):
    rows, cut = rows_of(), 600
    shuffled = rows[:cut] + list(np.random.default_rng(1).permutation(rows[cut:]))
    extra = side_tables(write) if (scenario, columns) == ("d2d_social", 2) else {}
    extra["max_cycles"] = None
    one, other = (
        world_of(scenario, trace=trace_of(write, own, name, columns), **extra)
        for name, own in (("a.csv", rows), ("b.csv", shuffled))
    )
    rng, same_steps, differed = np.random.default_rng(0), 0, False
    while not one.done and not other.done:
        seen = requests_seen(one)
        if seen <= cut:
            np.testing.assert_equal((one.observations, one.infos), (other.observations, other.infos))
            same_steps += 1
        differed |= not np.array_equal(one.observations, other.observations)
        actions = random_actions(one.contract, rng)
        one.step(actions), other.step(actions)
    assert same_steps > 5 and differed


@pytest.mark.parametrize("scenario", TRACED)
def test_no_policy_hits_on_a_trace_without_repeats(write, scenario):
    def prefers_the_unseen(contract):
        return lambda observation, info: 1 - 1e-4 * (info["item_ids"] % 1000) if contract.action != "choice" else 1

    trace = write("t.txt", "".join(f"i{i}\n" for i in range(600)))
    contract = satcache_env.task(scenario, "tiny").world().contract
    trained = [name for name in names_for(LEARNERS, scenario) if name != "maddpg_flat" and shipped(name, contract)]
    names = [*names_for(BASELINES, scenario), *trained]
    for policy in (*names, prefers_the_unseen):
        assert run(scenario, policy, trace=trace)["hit_ratio"] == 0, policy


def test_a_coded_file_is_a_candidate_only_after_its_first_request(write):
    world = world_of("leo_coded", trace=write("t.txt", "a\nb\na\nc\nd\ne\n"), requests_per_slot=2, capacity_blocks=99)
    for expected in ([], [0, 1], [0, 1, 2]):
        ids = world.infos["item_ids"][0]
        assert sorted(ids[ids >= 0]) == expected and not world.observations[0, ids < 0].any()
        world.step(np.ones((2, 5)))


def test_maddpg_trains_on_a_coded_trace_whose_window_has_padding(write, tmp_path):
    from satcache_train import train

    settings = {"trace": trace_of(write, rows_of())}
    agent = {"actor_delay": 2, "eval_episodes": 1}
    done = train(
        "leo_coded", "maddpg", tmp_path / "run", preset="tiny", settings=settings, agent_settings=agent, steps=9
    )
    assert done.best["cost"] < 1


class Lru:
    def __init__(self, capacity):
        self.capacity, self.items = capacity, OrderedDict()

    def ask(self, item, size=1):
        hit, self.items[item] = item in self.items, size
        self.items.move_to_end(item)
        while sum(self.items.values()) > self.capacity:
            self.items.popitem(last=False)
        return hit


@pytest.mark.parametrize("settings", [{}, {"chunk_segments": 2}])
def test_per_request_lru_on_the_ring_is_a_plain_python_one(settings):
    world = world_of("soc_video", caching="lru", warmup_share=0, **settings)
    config, caches = world.config, [Lru(world.config.capacity_segments) for _ in range(4)]
    hits = local_hits = saved_ms = rewards = 0
    while not world.done:
        rewards += world.step(np.zeros((4, 16)))[0]
        for video, here in zip(*world.asked[1:], strict=True):
            units = [(item, world.sizes(item)) for item in range(video * config.stride, (video + 1) * config.stride)]
            for item, size in (unit for unit in units if unit[1]):
                hops = min([min((s - here) % 4, (here - s) % 4) for s in range(4) if item in caches[s].items] + [4])
                share, saving = size / world.audience.segments[video], world.links.saving_ms[size, hops]
                hits, saved_ms = hits + share * (saving >= 0), saved_ms + max(saving, 0)
                local_hits += share * caches[here].ask(item, size)
        assert [set(np.flatnonzero(held)) for held in world.held(np.arange(world.contract.items)).T] == [
            set(cache.items) for cache in caches
        ]
    metrics = world.metrics()
    assert (metrics["hit_ratio"], metrics["local_hit_ratio"]) == pytest.approx((hits / 2400, local_hits / 2400))
    assert rewards == pytest.approx(saved_ms * world.reward_per_ms) and hits > local_hits > 0


def test_per_request_lru_in_the_cell_is_a_plain_python_one():
    world, caches, counts = world_of("d2d_social", caching="lru"), [Lru(5) for _ in range(3)], np.zeros(5)
    while not world.done:
        world.step(np.zeros((3, 20)))
        for _, item, cell, tier in zip(*world.slot, strict=True):
            if tier >= 2:  # no device served it
                assert tier == (2 if cell and caches[cell].ask(item) else 3 if caches[0].ask(item) else 4)
                counts[tier] += 1
    assert counts[2:].min() > 50


def best_schedule(network, slots):
    """By trying every content of two caches in every tick, where a tick is one of `slots`."""
    items = range(len(network.sizes))
    fitting = [
        set(c) for n in range(4) for c in combinations(items, n) if network.sizes[list(c)].sum() <= network.capacity
    ]
    best, seen = [(0.0, (set(), set()))], (set(), set())
    for askers, asked in slots:
        following = []
        for held in product(fitting, repeat=2):
            before = [value for value, old in best if all(held[c] <= old[c] | seen[c] for c in range(2))]
            saved = sum(
                max(network.saving_ms[network.sizes[i], network.distance[a, c]] * (i in held[c]) for c in range(2))
                for a, i in zip(askers, asked, strict=True)
            )
            following += [(max(before) + saved, held)] if before else []
        best, seen = following, [set(asked[askers == c]) for c in range(2)]
    return max(value for value, _ in best)


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_in_hindsight_is_at_or_above_the_best_schedule_of_either_kind_and_near_it(seed):
    rng, distance = np.random.default_rng(seed), np.array([[0, 1], [1, 0]])
    network = CacheNetwork(2, np.array([1, 1, 1, 2]), np.outer(range(3), [1, 0.6]), distance, distance == 0)
    askers, items = rng.integers(2, size=(8, 3)), rng.integers(4, size=(8, 3))
    slots, requests = (list(zip(askers.reshape(-1, n), items.reshape(-1, n), strict=True)) for n in (3, 1))
    best = max(best_schedule(network, slots), best_schedule(network, requests))
    assert best - 1e-9 <= most_saving(network, slots, 0) <= 1.2 * best


def test_one_caches_bound_is_beladys_rule_worked_by_hand(write):
    # Room for one. Keeping a throughout hits three times, and any turn to b or c loses as much as it gains.
    task = satcache_env.task("soc_video", "single", trace=write("t.txt", "\n".join("abaacac")), capacity_mb=1)
    assert task.bound(0)["hit_ratio"] * 7 == pytest.approx(3)


@pytest.mark.parametrize("scenario", ["soc_video", "d2d_social", "leo_coded"])
def test_no_policy_beats_a_traces_bound_on_any_seed_and_the_bound_feels_the_capacity(write, scenario):
    settings = {"trace": trace_of(write, rows_of(), columns=2)}
    results = benchmark(scenario, preset="tiny", settings=settings, seeds=2, jobs=1)
    assert ("lru_per_request" in results.policies) == (scenario != "leo_coded")
    for name in results.policies:
        assert (results.values("bound") <= results.values(name)).all(), name
    key = {"soc_video": "capacity_mb", "d2d_social": "capacity_items", "leo_coded": "capacity_blocks"}[scenario]
    larger = satcache_env.task(scenario, "tiny", **settings | {key: 4 * results.run["settings"][key]}).bound(0)
    assert larger[results.run["objective"]] < 0.98 * results.values("bound")[0]
