"""The classic caches against libCacheSim's miss counts, and against theory."""

import json
import runpy

import numpy as np
import pytest
from helpers import ROOT, run
from scipy.optimize import brentq

import satcache_env
from satcache_env.caching.look_up import HERE, arrivals_of, topology_of
from satcache_env.caching.per_request import PerRequestCaches
from satcache_env.caching.store import empty_caches
from satcache_env.demand.zipf import mandelbrot_zipf
from satcache_env.readers.traces.trace import read_trace

NAMES = ("fifo", "lru", "lfu", "arc", "sieve", "s3fifo", "gdsf")
TRACES = ("web/web12.txt.gz", "ml-latest-small/ratings.csv")


def published(data, trace, name):
    misses = json.loads((data / "traces/misses.json").read_text())[trace]["misses"]
    return {int(size): count for size, count in {key.lower(): row for key, row in misses.items()}[name].items()}


@pytest.mark.parametrize("trace", TRACES)
@pytest.mark.parametrize("name", NAMES)
def test_the_algorithm_gives_the_exact_miss_counts(data, trace, name):
    requests = read_trace(data / "traces" / trace)
    for capacity, expected in published(data, trace, name).items():
        caches = empty_caches(np.array([capacity]), np.ones(requests.item_count), capacity)
        arrivals = arrivals_of(0 * requests.items, requests.items, 0 * requests.items)
        misses = np.sum(PerRequestCaches(name, caches).serve(topology_of(np.zeros((1, 0))), arrivals, 0) != HERE)
        assert misses == pytest.approx(expected, rel=0.005 * (name == "gdsf"))  # whose ties fall otherwise


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "trace", "capacity"),
    [("arc", TRACES[0], 50), ("lru", TRACES[1], 100), ("s3fifo", TRACES[0], 100), ("gdsf", TRACES[0], 50)],
)
def test_the_single_preset_is_that_plain_cache(data, name, trace, capacity):
    metrics = run("soc_video", name, "single", trace=data / "traces" / trace, capacity_mb=capacity)
    misses, expected = round(metrics["requests"] * (1 - metrics["hit_ratio"])), published(data, trace, name)[capacity]
    assert misses == pytest.approx(expected, rel=0.005 * (name == "gdsf"))


@pytest.mark.slow
@pytest.mark.parametrize(("trace", "capacity"), [(TRACES[0], 10), (TRACES[1], 200)])
def test_the_single_presets_bound_is_just_below_beladys_misses(data, trace, capacity):
    """Below, because a cache here may decline to admit an item, and that of the published counts may not."""
    bound = satcache_env.task("soc_video", "single", trace=data / "traces" / trace, capacity_mb=capacity).bound(0)
    assert 0.98 < bound["requests"] * (1 - bound["hit_ratio"]) / published(data, trace, "belady")[capacity] <= 1


# The misses of libCacheSim 0.3.5 on `heavy_tailed_trace`, which benchmarks/peer_misses.py prints
CAPACITIES = (300, 2000, 10_000, 40_000)
PEER_MISSES = {
    "fifo": (56481, 50211, 40759, 27511),
    "lru": (56207, 48817, 38701, 24891),
    "lfu": (53560, 43342, 31741, 20353),
    "arc": (53664, 43608, 34089, 23119),
    "sieve": (54375, 44816, 34496, 22086),
    "s3fifo": (46183, 38635, 29136, 17636),
    "gdsf": (46651, 33238, 17377, 6308),
}


@pytest.mark.parametrize("name", NAMES)
def test_with_heavy_tailed_sizes_it_misses_as_often_as_libcachesim(name):
    items, sizes = runpy.run_path(str(ROOT / "benchmarks/peer_misses.py"))["heavy_tailed_trace"]()
    arrivals = arrivals_of(0 * items, items, 0 * items)
    for capacity, expected in zip(CAPACITIES, PEER_MISSES[name], strict=True):
        caches = PerRequestCaches(name, empty_caches(np.array([capacity]), sizes, len(sizes)))
        misses = np.sum(caches.serve(topology_of(np.zeros((1, 0))), arrivals, 0) != HERE)
        if name == "arc":  # ours moves its target by an item's size, and the peer's by one unit
            assert misses == pytest.approx(expected, rel=0.06)
        else:
            assert misses == pytest.approx(expected, rel={"gdsf": 0.01, "s3fifo": 0.002}.get(name, 0))


def test_s3fifo_still_caches_where_no_item_fits_its_small_queue():
    caches = PerRequestCaches("s3fifo", empty_caches(np.array([40]), np.full(4, 8), 5))
    arrivals = arrivals_of(np.zeros(40), np.arange(40) % 4, np.zeros(40))
    assert (caches.serve(topology_of(np.zeros((1, 0))), arrivals, 0)[20:] == HERE).all()


def arc_hits(requests, size):
    """Figure 4 of Megiddo and Modha, with lists whose first entry is the least recent."""
    once, again, once_ghost, again_ghost, target, hits = [], [], [], [], 0, 0

    def replace(item):
        if once and (len(once) > target or (item in again_ghost and len(once) == target)):
            once_ghost.append(once.pop(0))
        else:
            again_ghost.append(again.pop(0))

    for item in requests:
        home = next((queue for queue in (once, again, once_ghost, again_ghost) if item in queue), None)
        if home is once_ghost:
            target = min(target + max(len(again_ghost) / len(once_ghost), 1), size)
            replace(item)
        elif home is again_ghost:
            target = max(target - max(len(once_ghost) / len(again_ghost), 1), 0)
            replace(item)
        elif home is not None:
            hits += 1
        elif len(once) == size:
            once.pop(0)
        elif len(once + once_ghost) == size:
            once_ghost.pop(0)
            replace(item)
        elif (total := len(once + again + once_ghost + again_ghost)) >= size:
            del again_ghost[: total == 2 * size]
            replace(item)
        if home is not None:
            home.remove(item)
        (once if home is None else again).append(item)
    return hits


@pytest.mark.parametrize("name", ["arc", "arc_per_request"])
def test_arc_is_its_papers_algorithm(write, name):
    rng = np.random.default_rng(0)
    requests = np.concatenate([rng.zipf(1.3, 300) % 60 + 20 * phase for phase in range(5)]).tolist()
    trace = write("t.txt", "\n".join(map(str, requests)))
    hits = run("soc_video", name, "single", trace=trace, capacity_mb=8)["hit_ratio"] * len(requests)
    assert hits == pytest.approx(arc_hits(requests, 8))


def test_gdsf_gives_up_a_large_item_before_small_ones(write):
    # Room for 4. When c comes, a has priority 1 / 1 and b 1 / 3, so b goes though a is older; then a hits.
    settings = {"trace": write("t.csv", "item,size_mb\na,1\nb,3\nc,1\na,1\n"), "trace_sizes": True, "capacity_mb": 4}
    assert [run("soc_video", name, "single", **settings)["hit_ratio"] for name in ("gdsf", "lru")] == [0.25, 0]


@pytest.mark.parametrize(("name", "hits"), [("fifo", 2), ("lru", 2), ("lfu", 3), ("sieve", 3)])
def test_a_case_worked_by_hand(write, name, hits):
    # Room for two. After a a b c, FIFO and LRU hold b c; LFU and SIEVE kept a. Then a c: FIFO and LRU hit only c.
    metrics = run("soc_video", name, "single", trace=write("t.txt", "a\na\nb\nc\na\nc\n"), capacity_mb=2)
    assert metrics["hit_ratio"] * 6 == pytest.approx(hits)


def test_lru_agrees_with_ches_approximation():
    law = mandelbrot_zipf(1000, 0.8)
    time = brentq(lambda t: (1 - np.exp(-law * t)).sum() - 100, 1, 1e6)
    settings = {"zipf_min": 0.8, "zipf_max": 0.8, "zipf_shift": 0, "requests_per_slot": 50, "warmup_share": 0.1}
    metrics = run("soc_video", "lru", "single", max_cycles=2000, **settings)
    assert metrics["hit_ratio"] == pytest.approx(law @ (1 - np.exp(-law * time)), abs=0.006)


@pytest.mark.parametrize(("name", "hits"), [("lru", [0, 1, 0, 1, 1, 1]), ("tinylfu", [0, 1, 0, 0, 0, 1])])
def test_tinylfu_keeps_a_popular_item_until_another_outnumbers_it(name, hits):
    caches = PerRequestCaches(name, empty_caches(np.array([1]), np.ones(3), 1))
    arrivals = arrivals_of(np.zeros(6), np.array([1, 1, 2, 2, 2, 2]), np.zeros(6))
    assert (caches.serve(topology_of(np.zeros((1, 0))), arrivals, 0) == HERE).tolist() == hits
