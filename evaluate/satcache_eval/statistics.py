"""Means over seeds, with 95% bootstrap intervals."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from satcache_env.core.arrays import Array


class Estimate(NamedTuple):
    """A `mean` with its 95% interval, from `low` to `high`, which are NaN with one seed. NaN means no figure."""

    mean: float
    low: float = math.nan
    high: float = math.nan

    def text(self, form: str, interval: bool = True) -> str:
        if math.isnan(self.mean):
            return "–"
        if math.isnan(self.low) or not interval:
            return f"{self.mean:{form}}"
        return f"{self.mean:{form}} [{self.low:{form}}, {self.high:{form}}]"


def estimate(values: Array) -> Estimate:
    return _bootstrap(lambda sample, axis: sample.mean(axis), values)


def interquartile_mean(values: Array) -> Estimate:
    """The mean of the middle half, which one failed run does not sway. Under four values it is the plain mean."""
    return _bootstrap(lambda sample, axis: stats.trim_mean(sample, 0.25, axis), values)


def over_runs(values: Array, trained: bool) -> Estimate:
    """From [run, seed]: a learner's runs are averaged over the seeds, and its figure is their interquartile mean."""
    return interquartile_mean(values.mean(axis=1)) if trained else estimate(values[0])


def ratio(above: Array, below: Array) -> Estimate:
    """Of the means, with the seeds resampled together."""
    return _bootstrap(lambda a, b, axis: a.mean(axis) / b.mean(axis), above, below)


def gap_closed(policy: Array, reference: Array, bound: Array) -> Estimate:
    """(reference − policy) / (reference − bound), of the means, with the seeds resampled together."""
    if not (reference - bound).mean() > 1e-9 * abs(reference.mean()):
        return Estimate(math.nan)
    return ratio(reference - policy, reference - bound)


def _bootstrap(statistic: Callable[..., Array], *samples: Array) -> Estimate:
    """Hesterberg's expanded percentile interval. The plain one covers only about 90% at 10 seeds."""
    count, mean = len(samples[0]), float(statistic(*samples, axis=0))
    if count < 2 or math.isnan(mean):
        return Estimate(mean)
    tail = stats.norm.cdf(math.sqrt(count / (count - 1)) * stats.t.ppf(0.025, count - 1))
    picks = np.random.default_rng(0).integers(count, size=(10_000, count))
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = np.quantile(statistic(*(sample[picks] for sample in samples), axis=1), [tail, 1 - tail])
    return Estimate(mean, float(low), float(high))
