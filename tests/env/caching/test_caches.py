"""The candidate window and the rule that keeps the best, against plain Python."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from satcache_env.caching.store import empty_caches
from satcache_env.caching.window import Requests, by_candidate, empty_window, keep_best, open_window
from satcache_env.core.decay import Decay


def requests_of(lists, sizes):
    items = np.array([item for own in lists for item in own], np.int32)
    return Requests(np.cumsum([0, *map(len, lists)]), items, sizes[items].astype(np.int32))


@given(st.integers(0, 10**6), st.integers(0, 12), st.integers(2, 25), st.sampled_from([1, 3, 70]))
def test_the_best_that_fit_are_kept_and_what_is_not_shown_stays(seed, capacity, candidates, agents):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, 20)
    caches = empty_caches(np.full(agents, capacity), sizes, capacity)
    expected, window = [set() for _ in range(agents)], empty_window(agents, candidates)
    for _ in range(6):
        asked = [rng.integers(20, size=rng.integers(8)).tolist() for _ in range(agents)]
        open_window(caches, requests_of(asked, sizes), candidates // 2, window)
        scores = rng.integers(-1, 3, window.items.shape).astype(np.float32) / 2  # many ties
        keep_best(caches, window, scores)
        for agent, held in enumerate(expected):
            shown = [item for item in window.items[agent].tolist() if item >= 0]
            missed = [item for item in dict.fromkeys(reversed(asked[agent])) if item not in held]
            cached = min(len(held), candidates // 2)
            assert set(shown[:cached]) <= held and shown[cached:] == missed[: candidates - cached]
            kept = held - set(shown)
            for item in sorted(shown, key=lambda item: (-scores[agent, shown.index(item)], item not in held)):
                if sum(sizes[other] for other in kept) + sizes[item] <= capacity:
                    kept.add(item)
            expected[agent] = kept
            assert set(caches.stored[agent, : caches.filled[agent]]) == kept
            assert {item for item in range(20) if int(caches.holders[item, agent // 64]) >> agent % 64 & 1} == kept


def test_values_are_summed_onto_their_candidates():
    sizes = np.ones(5, int)
    caches, requests = empty_caches(np.array([2, 2]), sizes, 2), requests_of([[3, 1, 3], [1]], sizes)
    window, sums = empty_window(2, 3), np.ones((2, 3), np.float32)
    open_window(caches, requests, 2, window)
    assert window.items.tolist() == [[3, 1, -1], [1, -1, -1]]
    by_candidate(np.array([1.0, 2, 4, 8]), requests, window, caches.scratch, sums)
    assert sums.tolist() == [[5, 2, 0], [8, 0, 0]]


def test_decay_is_a_weighted_mean_also_across_its_rescaling():
    decay, counts, history = Decay(2), np.zeros(1, np.float32), np.random.default_rng(0).poisson(3, 400)
    for requests in history:
        weight = decay.advance(counts)
        counts += weight * requests
    assert np.isclose(counts[0] * decay.scale, np.average(history, weights=2 ** (np.arange(400) / 2)), rtol=1e-5)
