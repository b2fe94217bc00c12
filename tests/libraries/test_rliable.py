"""The aggregate scores, beside those of rliable on the same table."""

import numpy as np
import pytest
from helpers import results_of_scores

library = pytest.importorskip("rliable.library", reason="rliable is not installed; run `make test-libraries`")
metrics = pytest.importorskip("rliable.metrics")

RNG = np.random.default_rng(0)
LEVELS = RNG.uniform(0, 1, 7)
TABLES = {"ours": LEVELS + RNG.normal(0.05, 0.2, (6, 7)), "theirs": LEVELS + RNG.normal(0, 0.3, (9, 7))}
TABLES["theirs"][:3, 0] = TABLES["ours"][0, 0]  # ties
SAMPLING = 0.012  # by which two bootstraps of a few thousand draws may differ


@pytest.fixture(autouse=True)
def seeded():
    """rliable draws from NumPy's global generator."""
    np.random.seed(0)


@pytest.mark.parametrize("statistic", ["iqm", "median", "mean", "optimality_gap"])
def test_aggregates_and_their_intervals(statistic):
    function = getattr(metrics, f"aggregate_{statistic}")
    points, intervals = library.get_interval_estimates(TABLES, lambda table: np.array([function(table)]), reps=4000)
    for name in TABLES:
        ours = results_of_scores(TABLES).aggregate(name, statistic)
        assert ours.mean == pytest.approx(points[name][0], abs=1e-12)
        assert [ours.low, ours.high] == pytest.approx(intervals[name][:, 0], abs=SAMPLING)


def test_the_probability_of_improvement():
    pair = {"pair": (TABLES["ours"], TABLES["theirs"])}
    points, intervals = library.get_interval_estimates(pair, metrics.probability_of_improvement, reps=1000)
    ours = results_of_scores(TABLES).probability_of_improvement("ours", "theirs")
    assert ours.mean == pytest.approx(points["pair"], abs=1e-12)
    assert [ours.low, ours.high] == pytest.approx(intervals["pair"][:, 0], abs=2 * SAMPLING)


def test_the_performance_profile():
    thresholds = np.linspace(-0.2, 1.2, 15)
    shares, intervals = library.create_performance_profile(TABLES, thresholds, reps=2000)
    means, *ends = np.array(list(results_of_scores(TABLES).profile("ours", thresholds).values())).T
    assert means == pytest.approx(shares["ours"], abs=1e-12)
    assert np.array(ends) == pytest.approx(intervals["ours"], abs=1.01 / TABLES["ours"].size)
