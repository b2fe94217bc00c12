"""An interval that involves a learner includes the variation between its training runs, or says that it does not."""

import warnings

import numpy as np
import pytest
from helpers import ROOT

from satcache_env import SatCacheWarning
from satcache_eval import SweepResults, benchmark, plot, print_results, read_results
from satcache_eval.tables.summary import summarise


def swept(**figures):
    """A sweep's results from each policy's delays: [seed], or for a learner [run, seed]."""
    rows = [
        {"scenario": "soc_video", "preset": "tiny", "policy": name, "knows": "local", "seed": seed, "requests": 1}
        | {"hit_ratio": 0.5, "delay_ms": delay, "training_seed": run if np.ndim(delays) == 2 else None}
        for name, delays in figures.items()
        for run, by_seed in enumerate(np.atleast_2d(delays))
        for seed, delay in enumerate(by_seed)
    ]
    seeds = sorted({row["seed"] for row in rows})
    return SweepResults(rows, {"objective": "delay_ms", "reference": "lru", "seeds": seeds, "axes": []})


@pytest.mark.parametrize(("between_runs", "between_seeds"), [(10, 1), (3, 3), (0, 3)])
def test_with_five_runs_the_intervals_cover_the_truth_at_least_nine_times_in_ten(between_runs, between_seeds):
    rng, covered = np.random.default_rng(0), []

    def learner(world, truth):
        runs, seeds = rng.normal(0, between_runs, (5, 1)), rng.normal(0, between_seeds, 10)
        return world + truth + runs + seeds + rng.normal(0, 1, (5, 10))

    for _ in range(300):
        world = rng.normal(200, 20, 10)
        results = swept(lru=world, ours=learner(world, -20), theirs=learner(world, -15), bound=world - 50)
        found = results.difference("ours", "lru"), results.difference("ours", "theirs"), results.gap_closed("ours")
        covered.append([one.low < truth < one.high for one, truth in zip(found, (-20, -5, 0.4), strict=True)])
    assert (np.mean(covered, axis=0) >= 0.9).all() and (np.mean(covered, axis=0) < 1).all()


def test_three_runs_that_disagree_show_no_difference_and_get_a_warning():
    world = np.linspace(100, 200, 10)
    results = swept(lru=world, ours=world + np.array([[-24.4], [-0.2], [-1.4]]))
    with pytest.warns(SatCacheWarning, match="ours are too narrow.*3 training runs"):
        found = results.difference("ours", "lru")
    assert found == pytest.approx((-8.667, -8.667 - 33.88, -8.667 + 33.88), abs=0.01)  # 4.303 × 13.64 / √3


def test_enough_runs_and_baselines_get_no_warning():
    world = np.linspace(100, 200, 10)
    results = swept(lru=world, fifo=world + 1, ours=world + np.arange(5)[:, None])
    with warnings.catch_warnings(action="error"):
        assert results.difference("fifo", "lru") == pytest.approx((1, 1, 1))
        assert results.difference("ours", "ours") == (0, 0, 0) and results.difference(
            "lru", "ours"
        ).mean == pytest.approx(-2)


def test_every_table_of_too_few_runs_says_so(capsys):
    results = read_results(ROOT / "tests/stored/2/sweep")
    print_results(results)
    for text in (capsys.readouterr().out, results.to_latex(), results._repr_html_()):
        assert "linucb are too narrow" in text


def test_a_benchmark_says_that_a_checkpoint_is_one_run():
    def notes(policy):
        return " ".join(summarise(benchmark("soc_video", [policy], preset="tiny", seeds=2, jobs=1)).notes)

    assert "one training run" in notes("linucb") and "training run" not in notes("tuned_rule")


def test_a_learning_curve_of_too_few_runs_says_so(tmp_path):
    with pytest.warns(SatCacheWarning, match="too narrow.*2 training runs"):
        plot(ROOT / "tests/stored/2/sweep", tmp_path / "curves.png", kind="learning")
