"""The write limit's debt, the filter second_hit, ageing, and what a user's eviction is told."""

from collections import Counter

import numpy as np
import pytest
from helpers import ROOT, run, world_of

import satcache_env
from satcache_env import Eviction, SatCacheWarning, load_plugins, register_eviction
from satcache_env.caching.algorithms import ALGORITHMS
from satcache_env.caching.look_up import HERE, arrivals_of, topology_of
from satcache_env.caching.per_request import PerRequestCaches
from satcache_env.caching.store import empty_caches
from satcache_eval import benchmark
from satcache_train import tune

pytestmark = pytest.mark.usefixtures("registries")
BUSY = {"requests_per_slot": 600, "failed_share": 0.1}
AS_IN_THE_EXAMPLE = {"admit_copy_misses": 12, "admit_thrift": 0.5}


def hits(caches, items):
    zeros = np.zeros(len(items))
    return caches.serve(topology_of(np.zeros((1, 0))), arrivals_of(zeros, np.array(items), zeros), 0) == HERE


def idle_step(world):
    world.step(np.zeros((len(world.contract.agents), world.contract.candidates)))


def test_a_trickle_of_tokens_writes_large_items_as_often_as_small_ones():
    sizes = np.random.default_rng(0).choice([1, 20], 40_000)
    caches = empty_caches(np.array([20]), sizes, 20, tokens=0)
    running, written = PerRequestCaches("lru", caches), []
    for items in np.arange(len(sizes)).reshape(-1, 10):
        caches.tokens[0] += 1
        paid = caches.paid[0]
        hits(running, items)
        written.append(caches.paid[0] - paid)
    counts = Counter(written)
    assert counts[20] == pytest.approx(counts[1], rel=0.25) and sum(written) == pytest.approx(4000, abs=20)


def test_a_cache_with_no_allowance_never_goes_into_debt():
    assert run("leo_cdn", "lru", writes_per_day=0)["writes_per_day"] == 0


@pytest.mark.parametrize("half_life_s", [600, 14_400])
def test_a_users_eviction_can_do_all_that_second_hit_does(half_life_s):
    load_plugins([ROOT / "examples/my_admission.py", ROOT / "examples/my_eviction.py"])
    thresholds = AS_IN_THE_EXAMPLE | {"admit_half_life_s": half_life_s}
    built_in = run("leo_cdn", "second_hit", **thresholds, **BUSY)
    assert run("leo_cdn", "random", caching=f"my_second_hit:half_life_s={half_life_s}", **BUSY) == built_in
    for name in ("lru", "my_lru"):
        assert run("leo_cdn", name, admission="second_hit", **thresholds, **BUSY) == built_in
    assert built_in["delay_ms"] < run("leo_cdn", "lru", **BUSY)["delay_ms"]


@pytest.mark.parametrize("caching", [*ALGORITHMS, "starcdn"])
def test_behind_the_filter_no_cache_stores_an_item_that_is_requested_once(caching):
    satcache_env.register_demand("once", lambda requests, items, rng: np.arange(requests))
    filled = {}
    for admission in ("all", "second_hit"):
        world = world_of("leo_cdn", caching=caching, admission=admission, demand="once", items=1000, max_cycles=10)
        while not world.done:
            idle_step(world)
        filled[admission] = world.caches.filled.sum()
    assert filled["all"] > 100 and filled["second_hit"] == 0


def test_admission_before_agents_has_no_effect_and_says_so():
    with pytest.warns(SatCacheWarning, match="admission=second_hit has no effect unless caching is"):
        satcache_env.make("leo_cdn", "tiny", admission="second_hit")


def test_second_hit_is_the_reference_and_its_thresholds_are_tuned(tmp_path):
    tuned = tune("leo_cdn", "second_hit", tmp_path, preset="tiny", only="admit_misses", generations=1, jobs=1)
    results = benchmark("leo_cdn", {"usual": "second_hit", "tuned": tmp_path}, preset="tiny", seeds=1, jobs=1)
    assert results.run["reference"] == "usual" and tuned.score < tuned.start_score
    assert results.values("tuned")[0] == run("leo_cdn", "second_hit", **tuned.arguments)["delay_ms"]


@pytest.mark.parametrize("name", ["lfu", "gdsf"])
def test_ageing_lets_new_items_replace_one_whose_popularity_has_passed(name):
    """Room for two. Item 0 was requested 32 times, and then 1 and 2 take turns."""
    last_hits = []
    for halvings in (0, 40):
        caches = PerRequestCaches(name, empty_caches(np.array([2]), np.ones(3), 2))
        hits(caches, [0] * 32)
        for _ in range(halvings):
            caches.halve_counts()
        last_hits.append(hits(caches, [1, 2] * 4)[-2:].tolist())
    assert last_hits == [[False, False], [True, True]]


@pytest.mark.parametrize("name", ["lfu", "gdsf"])
def test_the_world_ages_those_counts_when_ageing_s_has_passed(name):
    never, at_the_end, often = (run("leo_cdn", name, ageing_s=seconds, **BUSY) for seconds in (1e9, 3600, 300))
    assert never == at_the_end != often


class Watching(Eviction):
    """It keeps every request that a hook is given."""

    seen = None

    def __init__(self, capacity):
        self.items = []

    def admit(self, request):
        self.seen["admit"].append(request)
        return True

    def served_neighbour(self, request):
        assert request.item in self.items
        self.seen["served_neighbour"].append(request)

    def victim(self, request):
        return self.items.pop(0)

    def insert(self, request):
        self.items.append(request.item)


def watched_step(world):
    Watching.seen = {"admit": [], "served_neighbour": []}
    idle_step(world)
    return Watching.seen


def test_a_request_tells_its_node_its_cost_the_tokens_and_the_time():
    register_eviction("watching", Watching)
    world = world_of("leo_cdn", caching="watching", routing="nearest", queueing_ms=0, gateway_gbps=1e6, link_gbps=1e6)
    shares = []
    while not world.done:
        tokens = np.maximum(world.caches.tokens, 0) / (24 * 12 * 8 / 24)
        seen = watched_step(world)
        served = world.served
        missed = world.last_slot().source != "own"
        assert [one.node for one in seen["admit"]] == served.slot.satellite[missed].tolist()
        assert [one.delay_ms for one in seen["admit"]] == pytest.approx(
            (served.delay_ms - served.slot.access_ms)[missed]
        )
        lenders = served.fetches.server[missed & (served.fetches.hit)]
        assert [one.node for one in seen["served_neighbour"]] == lenders.tolist()
        assert {one.time_s for one in seen["admit"]} == {60 * (world.cycle - 1)}
        shares.append(seen["admit"][0].token_share)
        assert shares[-1] == pytest.approx(tokens[seen["admit"][0].node])
    assert min(shares) < 0.5 and max(shares) == 1


def test_in_d2d_social_a_miss_costs_the_difference_between_two_tiers():
    register_eviction("watching", Watching)
    world = world_of("d2d_social", caching="watching")
    *_, small_ms, macro_ms, origin_ms = world.delays_ms
    costs = {
        (one.node > 0, one.from_neighbour, one.delay_ms) for _ in range(20) for one in watched_step(world)["admit"]
    }
    expected = {(True, True, macro_ms - small_ms), (True, False, origin_ms - small_ms)}
    assert costs == expected | {(False, False, origin_ms - macro_ms)}


def test_in_soc_video_a_miss_costs_the_transfer_from_the_ground():
    register_eviction("watching", Watching)
    world = world_of("soc_video", caching="watching", propagation=False)
    config = world.config
    missed = [one for _ in range(20) for one in watched_step(world)["admit"]]
    for one in missed:
        ground_ms = one.size * config.segment_mb * 8000 / config.feeder_rate_mbps
        assert 0 < one.delay_ms < ground_ms if one.from_neighbour else one.delay_ms == pytest.approx(ground_ms)
    assert {(one.from_neighbour, one.token_share) for one in missed} == {(True, 1), (False, 1)}
