"""One score across tasks, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical Precipice".

A score is the `gap_closed` of one run on one task. Intervals are percentiles of a stratified bootstrap, which keeps
every task and resamples the runs within each. Where a task has one run, as for a rule, its seeds are resampled instead.
`scipy.stats.bootstrap` cannot do that, as it resamples every sample along one axis.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from satcache_env.core.arrays import Array
from satcache_eval.statistics import Estimate

DRAWS = 5000


class TaskFigures(NamedTuple):
    """The objective on one task."""

    policy: Array  # [run, seed]
    reference: Array  # [seed]
    bound: Array  # [seed]

    @property
    def has_a_gap(self) -> bool:
        return bool((self.reference - self.bound).mean() > 1e-9 * abs(self.reference.mean()))

    def scores(self) -> Array:
        """[run]"""
        return (self.reference.mean() - self.policy.mean(axis=1)) / (self.reference - self.bound).mean()

    def resampled(self, task: int, side: int = 0) -> Array:
        """[draw, run]. Two policies on one `task` get the same seeds, and each `side` gets runs of its own."""
        runs, seeds = self.policy.shape
        if runs > 1:
            return self.scores()[np.random.default_rng([task, 1 + side]).integers(runs, size=(DRAWS, runs))]
        picks = np.random.default_rng([task, 0]).integers(seeds, size=(DRAWS, seeds))
        saved = (self.reference - self.policy[0])[picks].mean(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return (saved / (self.reference - self.bound)[picks].mean(axis=1))[:, None]


Statistic = Callable[[Sequence[Array]], Array]  # from each task's scores [draw, run] to [draw]


def interquartile_mean(tasks: Sequence[Array]) -> Array:
    return stats.trim_mean(np.hstack(tasks), 0.25, axis=1)


def median(tasks: Sequence[Array]) -> Array:
    return np.median([scores.mean(axis=1) for scores in tasks], axis=0)


def mean(tasks: Sequence[Array]) -> Array:
    return np.mean([scores.mean(axis=1) for scores in tasks], axis=0)


def optimality_gap(tasks: Sequence[Array]) -> Array:
    """What is left of the way to the bound."""
    return 1 - np.minimum(np.hstack(tasks), 1).mean(axis=1)


STATISTICS: dict[str, Statistic] = {
    "iqm": interquartile_mean,
    "median": median,
    "mean": mean,
    "optimality_gap": optimality_gap,
}


def aggregate(tasks: Sequence[TaskFigures], statistic: Statistic) -> Estimate:
    return _estimate(statistic(_as_found(tasks)), statistic(_resampled(tasks)), tasks)


def probability_of_improvement(first: Sequence[TaskFigures], second: Sequence[TaskFigures]) -> Estimate:
    """That a run of the first beats a run of the second, on a task drawn at random. A tie counts half."""

    def chance(ours: Sequence[Array], theirs: Sequence[Array]) -> Array:
        leads = (np.sign(own[:, :, None] - other[:, None, :]) for own, other in zip(ours, theirs, strict=True))
        return np.mean([(1 + lead.mean(axis=(1, 2))) / 2 for lead in leads], axis=0)

    found = chance(_as_found(first), _as_found(second))
    return _estimate(found, chance(_resampled(first), _resampled(second, side=1)), [*first, *second])


def profile(tasks: Sequence[TaskFigures], thresholds: Sequence[float]) -> dict[float, Estimate]:
    """For each threshold, the share of runs with a higher score, averaged over the tasks."""
    found = _as_found(tasks)
    resampled = _resampled(tasks)

    def above(threshold: float) -> Estimate:
        shares = (mean([scores > threshold for scores in table]) for table in (found, resampled))
        return _estimate(next(shares), next(shares), tasks)

    return {float(threshold): above(threshold) for threshold in thresholds}


def _as_found(tasks: Sequence[TaskFigures]) -> list[Array]:
    return [task.scores()[None] for task in tasks]


def _resampled(tasks: Sequence[TaskFigures], side: int = 0) -> list[Array]:
    return [task.resampled(number, side) for number, task in enumerate(tasks)]


def _estimate(found: Array, resampled: Array, tasks: Sequence[TaskFigures]) -> Estimate:
    if all(task.policy.size == 1 for task in tasks):
        return Estimate(float(found[0]))
    low, high = np.nanquantile(resampled, [0.025, 0.975])
    return Estimate(float(found[0]), float(low), float(high))
