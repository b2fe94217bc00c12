"""The classic caches against libCacheSim's miss counts, and against theory."""

import json

import numpy as np
import pytest
from helpers import run
from scipy.optimize import brentq

from satcache_agents.baselines import classic
from satcache_agents.baselines.queues import empty_queues
from satcache_env.demand.trace import read_trace
from satcache_env.demand.zipf import mandelbrot_zipf

NAMES = ("fifo", "lru", "lfu", "arc", "sieve")
TRACES = ("web/web12.txt.gz", "ml-latest-small/ratings.csv")


def published(data, trace, name):
    misses = json.loads((data / "traces/misses.json").read_text())[trace]["misses"]
    return {int(size): count for size, count in {key.lower(): row for key, row in misses.items()}[name].items()}


@pytest.mark.parametrize("trace", TRACES)
@pytest.mark.parametrize("name", NAMES)
def test_the_algorithm_gives_the_exact_miss_counts(data, trace, name):
    requests = read_trace(data / "traces" / trace)
    for capacity, expected in published(data, trace, name).items():
        queues, misses = empty_queues(requests.item_count), 0
        queues.size[:] = 1
        for item in requests.items.reshape(-1, 1):
            misses += queues.queue[item[0]] not in (classic.ONCE, classic.AGAIN)
            getattr(classic, name)(queues, capacity, item)
        assert misses == expected


@pytest.mark.slow
@pytest.mark.parametrize(("name", "trace", "capacity"), [("arc", TRACES[0], 50), ("lru", TRACES[1], 100)])
def test_the_single_preset_is_that_plain_cache(data, name, trace, capacity):
    metrics = run("soc_video", name, "single", trace=data / "traces" / trace, capacity_mb=capacity)
    assert round(metrics["requests"] * (1 - metrics["hit_ratio"])) == published(data, trace, name)[capacity]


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
