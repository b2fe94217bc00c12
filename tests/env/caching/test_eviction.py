"""Users' own eviction algorithms, and the built-in ones under a write limit."""

import pickle
from typing import ClassVar

import numpy as np
import pytest
from helpers import ROOT, run, world_of
from hypothesis import given
from hypothesis import strategies as st

import satcache_env
from satcache_env import Eviction, SatCacheError, load_plugins, register_eviction
from satcache_env.caching.algorithms import ALGORITHMS
from satcache_env.caching.look_up import HERE, arrivals_of, topology_of
from satcache_env.caching.per_request import PerRequestCaches
from satcache_env.caching.store import empty_caches, holder_table
from satcache_env.caching.users_caches import UsersCaches
from satcache_eval import benchmark

pytestmark = pytest.mark.usefixtures("registries")
EXAMPLE = ROOT / "examples/my_eviction.py"
SCENARIOS = ("leo_cdn", "soc_video", "d2d_social")


class Fifo(Eviction):
    def __init__(self, capacity):
        self.items = []

    def victim(self, request):
        return self.items.pop(0)

    def insert(self, request):
        self.items.append(request.item)


class Sieve(Fifo):
    """From the paper's pseudocode, on a list whose first entry is the oldest."""

    def __init__(self, capacity):
        self.items, self.visited, self.hand = [], set(), 0

    def hit(self, request):
        self.visited.add(request.item)

    def victim(self, request):
        while self.items[self.hand] in self.visited:
            self.visited.remove(self.items[self.hand])
            self.hand = (self.hand + 1) % len(self.items)
        item = self.items.pop(self.hand)
        self.hand = self.hand if self.hand < len(self.items) else 0
        return item


class Lfu(Eviction):
    def __init__(self, capacity):
        self.counts = {}  # the least recently requested first

    def hit(self, request):
        self.counts[request.item] = self.counts.pop(request.item) + 1

    def victim(self, request):
        item = min(self.counts, key=self.counts.get)
        del self.counts[item]
        return item

    def insert(self, request):
        self.counts[request.item] = 1


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_examples_lru_gives_exactly_the_built_in_ones_figures(scenario):
    load_plugins(EXAMPLE)
    built_in = run(scenario, "lru" if scenario == "leo_cdn" else "lru_per_request")
    assert run(scenario, "my_lru") == run(scenario, f"{EXAMPLE}:Lru") == built_in
    assert run(scenario, "random", caching="my_lru") == built_in


@pytest.mark.parametrize("eviction", [Fifo, Sieve, Lfu])
def test_a_built_in_algorithm_is_its_plain_python_model_under_the_write_limit_and_failures(eviction):
    harsh = {"failed_share": 0.2, "outage_share": 0.6, "writes_per_day": 100}
    assert run("leo_cdn", eviction, **harsh) == run("leo_cdn", eviction.__name__.lower(), **harsh)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_requests_tell_the_step_and_whether_another_cache_served_them(scenario):
    seen = []

    class Watching(Fifo):
        def admit(self, request):
            seen.append(request)
            return True

    register_eviction("watching", Watching)
    world, from_others = world_of(scenario, caching="watching", max_cycles=30), 0
    while not world.done:
        seen.clear()
        world.step(np.zeros((len(world.contract.agents), world.contract.candidates)))
        outcomes = world.outcomes()
        source = np.array(world.source_names)[outcomes.source]
        served = np.isin(source, ("satellite", "ring")) | ((source == "macro") & (outcomes.agent > 0))
        assert sorted(one.item for one in seen if one.from_neighbour) == sorted(outcomes.item[served])
        assert {(one.step, one.size - world.sizes(one.item)) for one in seen} <= {(world.cycle - 1, 0)}
        from_others += served.sum()
    assert from_others > 10


@pytest.mark.parametrize("name", ALGORITHMS)
@given(seed=st.integers(0, 10**6), tokens=st.sampled_from([0, 30, np.inf]))
def test_no_algorithm_passes_the_capacity_or_the_write_limit(name, seed, tokens):
    rng = np.random.default_rng(seed)
    capacity, sizes = rng.integers(0, 25, 3), rng.integers(1, 12, 40)
    caches = empty_caches(capacity, sizes, 25, tokens)
    running, written = PerRequestCaches(name, caches), 0
    for step in range(10):
        arrivals = arrivals_of(rng.integers(3, size=30), rng.zipf(1.2, 30) % 40, np.zeros(30))
        running.serve(topology_of(np.zeros((3, 0))), arrivals, step)
        written += running.written
        held = holder_table(caches.holders, 3)
        assert (sizes @ held == capacity - caches.room).all() and (caches.room >= 0).all()
        for node in range(3):
            assert sorted(caches.stored[node, : caches.filled[node]]) == np.flatnonzero(held[:, node]).tolist()
    assert written <= capacity.sum() + 3 * (tokens and tokens - 1 + sizes.max())  # the last write may end in debt


@pytest.mark.parametrize("name", ALGORITHMS)
def test_an_algorithms_memory_follows_what_is_cached_and_not_the_catalogue(name):
    running = PerRequestCaches(name, empty_caches(np.full(4, 10), np.ones(10**5), 10))
    for items in np.arange(10**5).reshape(-1, 100):
        running.serve(topology_of(np.zeros((4, 0))), arrivals_of(items % 4, items, 0 * items), 0)
    assert len(pickle.dumps(running.algorithm)) < 50_000


def test_the_hooks_are_called_as_the_manual_says():
    calls = []

    class Noting(Fifo):
        def __getattribute__(self, name):
            found = super().__getattribute__(name)
            if name not in ("hit", "admit", "victim", "insert"):
                return found
            return lambda request: calls.append(f"{name} {request.item}") or found(request)

    caches = empty_caches(np.array([2]), np.array([1, 1, 2, 3]), 2, tokens=2)
    arrivals = arrivals_of(np.zeros(6), np.array([0, 1, 0, 3, 2, 0]), np.zeros(6))
    found = UsersCaches(Noting, caches).serve(topology_of(np.zeros((1, 0))), arrivals, 0)
    # Item 3 is larger than the cache, item 2 replaces both others and takes all the tokens, and so 0 stays out.
    assert ", ".join(calls) == (
        "admit 0, insert 0, admit 1, insert 1, hit 0, admit 3, admit 2, victim 2, victim 2, insert 2, admit 0"
    )
    assert np.flatnonzero(found == HERE).tolist() == [2]


def test_constants_come_from_the_setting():
    load_plugins(EXAMPLE)
    delays = [
        run("leo_cdn", "random", caching=f"reluctant_lru{pairs}")
        for pairs in ("", ":window_steps=10", ":window_steps=0")
    ]
    assert delays[0] == delays[1] != delays[2]


class Liar(Fifo):
    def victim(self, request):
        return request.item


class Forgetful(Fifo):
    def victim(self, request):
        self.items.pop()


class Silent(Fifo):
    def admit(self, request):
        pass


class Deaf(Fifo):
    def hit(self):
        pass


class Stubborn(Fifo):
    constants: ClassVar = {"share": (0.5, 0.1)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: run("leo_cdn", Liar), r"Liar.victim returned \d+, which is not cached"),
        (lambda: run("soc_video", Forgetful), "returned None, which is not cached"),
        (lambda: run("d2d_social", Silent), "return True or False"),
        (lambda: run("leo_cdn", Stubborn), r"must take the arguments \(capacity, share\)"),
        (lambda: run("uav_d2d", Fifo), "use soc_video, d2d_social, leo_cdn"),
        (lambda: register_eviction("deaf", Deaf), r"hit of .* must take the arguments \(self, request\)"),
        (lambda: register_eviction("mine", Eviction), "must define victim"),
        (lambda: register_eviction("mine", dict), "subclass of"),
        (lambda: register_eviction("lru", Fifo), "built-in name"),
        (
            lambda: register_eviction("random", Fifo) or run("leo_cdn", "random"),
            "could mean the baseline or the eviction",
        ),
        (lambda: satcache_env.make("leo_cdn", caching="seive"), "did you mean 'sieve'.*--plugin"),
        (lambda: satcache_env.make("soc_video", caching="starcdn"), "unknown eviction"),
        (lambda: register_eviction("s", Stubborn) or run("leo_cdn", "random", caching="s:share=x"), "must be a number"),
        (lambda: register_eviction("s", Stubborn) or run("leo_cdn", "random", caching="s:shar=1"), "mean 'share'"),
    ],
)
def test_a_mistake_gets_one_line(call, message):
    with pytest.raises(SatCacheError, match=message):
        call()


@pytest.mark.slow
def test_a_registered_class_and_a_bare_one_reach_other_processes():
    class Local(Eviction):
        def __init__(self, capacity):
            self.items = []

        def victim(self, request):
            return self.items.pop(0)

        def insert(self, request):
            self.items.append(request.item)

    register_eviction("mine", Local)
    results = benchmark("leo_cdn", ["fifo", "mine", Local], preset="tiny", seeds=2, jobs=2, bound=False)
    assert results.values("fifo").tolist() == results.values("mine").tolist() == results.values("Local").tolist()
