import numpy as np
import pytest
from scipy import stats

from satcache_env.demand.regional import RegionalDemand
from satcache_env.demand.zipf import mandelbrot_zipf, zipf_laws


def demand(noise=1.0, items=50):
    return RegionalDemand(zipf_laws(items, (0.6, 1.2), 2.0), noise, np.random.default_rng(0))


def test_the_law_by_hand():
    assert mandelbrot_zipf(3, 1, 1) == pytest.approx([6 / 13, 4 / 13, 3 / 13])


@pytest.mark.parametrize("region", [0, 1])
def test_draws_follow_the_stated_popularity_after_drift(region):
    model = demand()
    model.drift(swaps=30, arrivals=5)
    chance = model.popularity()[region]
    counts = np.bincount(model.draw(np.arange(2), np.full(200_000, region)), minlength=55)
    assert counts[chance == 0].sum() == 0 and (chance == 0).sum() == 5
    assert stats.chisquare(counts[chance > 0], 200_000 * chance[chance > 0]).pvalue > 0.01


def test_regions_agree_on_ranks_only_without_noise_and_ids_tell_nothing():
    same, noisy = demand(0, 2000).popularity(), demand(1.5, 2000).popularity()
    assert stats.spearmanr(*same).statistic == pytest.approx(1)
    assert 0.1 < stats.spearmanr(*noisy).statistic < 0.6
    assert abs(stats.spearmanr(same[0], np.arange(2000)).statistic) < 0.06
