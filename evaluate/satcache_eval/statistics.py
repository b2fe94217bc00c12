"""Means over seeds and training runs, with 95% intervals."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from satcache_env.core.arrays import Array

FEW_RUNS = 5  # below this, the training runs say too little of their own variation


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


def over_seeds_and_runs(by_seed: Array, *by_run: Array) -> Estimate:
    """The mean of a figure that varies both with the benchmark's seeds and with some learners' training runs.

    `by_seed` has it for each seed, averaged over the runs. Each of `by_run` has one learner's part in it for each run,
    averaged over the seeds. A bootstrap of a few runs cannot reach beyond them, so each source of variation gets the
    half-width of Student's interval, and these add in squares. That errs on the wide side.
    """
    mean = float(by_seed.mean())
    samples = [sample for sample in (by_seed, *by_run) if len(sample) > 1]
    if not samples:
        return Estimate(mean)
    half_widths = [stats.t.ppf(0.975, len(one) - 1) * one.std(ddof=1) / math.sqrt(len(one)) for one in samples]
    half_width = math.hypot(*half_widths)
    return Estimate(mean, mean - half_width, mean + half_width)


def difference_over_runs(first: Array, second: Array) -> Estimate:
    """Of two policies' figures, each [run, seed], paired by seed. Their runs are independent."""
    by_seed = first.mean(axis=0) - second.mean(axis=0)
    if len(first) == len(second) == 1:
        return estimate(by_seed)
    return over_seeds_and_runs(by_seed, first.mean(axis=1), second.mean(axis=1))


def gap_closed_over_runs(policy: Array, reference: Array, bound: Array) -> Estimate:
    """`gap_closed` for a learner's figures, [run, seed]. The ratio is linearised about its value."""
    closed = gap_closed(policy.mean(axis=0), reference, bound)
    if len(policy) == 1 or math.isnan(closed.mean):
        return closed
    gap = reference - bound
    linear = closed.mean + (reference - policy - closed.mean * gap) / gap.mean()
    return over_seeds_and_runs(linear.mean(axis=0), linear.mean(axis=1))


def few_runs_note(policies: Sequence[str], runs: int) -> str:
    """Of learners that have this many training runs each. It is empty if that is enough."""
    if runs >= FEW_RUNS:
        return ""
    if runs == 1:
        cause = "one training run leaves out the variation between runs"
    else:
        cause = f"{runs} training runs easily miss a bad one"
    return (
        f"The intervals of {', '.join(policies)} are too narrow for a claim about an algorithm, since {cause}. "
        f"Use a sweep with {FEW_RUNS} or more training_seeds."
    )


def few_runs_notes(runs: Mapping[str, int]) -> list[str]:
    """From each learner's number of training runs."""
    counts = sorted({count for count in runs.values() if count < FEW_RUNS})
    return [few_runs_note([name for name in runs if runs[name] == count], count) for count in counts]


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
    count = len(samples[0])
    mean = float(statistic(*samples, axis=0))
    if count < 2 or math.isnan(mean):
        return Estimate(mean)
    tail = stats.norm.cdf(math.sqrt(count / (count - 1)) * stats.t.ppf(0.025, count - 1))
    with np.errstate(divide="ignore", invalid="ignore"), warnings.catch_warnings(action="ignore"):  # of a NaN
        low, high = stats.bootstrap(
            samples,
            statistic,
            n_resamples=10_000,
            paired=True,
            confidence_level=1 - 2 * tail,
            method="percentile",
            rng=np.random.default_rng(0),
        ).confidence_interval
    return Estimate(mean, float(low), float(high))
