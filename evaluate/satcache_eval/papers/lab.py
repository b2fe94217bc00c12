"""Episodes of a scenario's `paper` preset under changed settings. Each is run once, however many figures need it."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import satcache_env
from satcache_agents.resolve import PolicySpec
from satcache_env import Task
from satcache_env.core.arrays import Array
from satcache_eval.figures.for_reports import AXIS_LABELS, Chart, line_chart
from satcache_eval.papers.claims import Claim
from satcache_eval.results.scores import BOUND
from satcache_eval.rollout import prepare, rollout
from satcache_eval.runner.jobs import run_jobs
from satcache_eval.statistics import Estimate, estimate, ratio

SEEDS, QUICK_SEEDS = 10, 3


class Findings(NamedTuple):
    figures: dict[str, Figure]  # by file name
    claims: list[Claim]


class Lab:
    def __init__(
        self, scenario: str, settings: Mapping[str, Any], quick: bool, jobs: int | None, progress: bool
    ) -> None:
        self.scenario, self.settings, self.quick, self.jobs, self.progress = scenario, settings, quick, jobs, progress
        self.seeds = QUICK_SEEDS if quick else SEEDS  # for curves; a claim always rests on `SEEDS`
        self.specs: dict[str, PolicySpec] = {}  # policies under names of a paper's own
        self.done: dict[tuple[str, Any, str, int], dict[str, float]] = {}

    def task(self, **changes: Any) -> Task:
        return satcache_env.task(self.scenario, **{"preset": "paper", **self.settings, **changes})

    def run(self, policies: Iterable[str], points: Sequence[Mapping[str, Any]], seeds: int | None = None) -> None:
        """Run, side by side, whatever of these has not been run."""
        jobs = {}
        for task in (self.task(**point) for point in points):
            for name in policies:
                for seed in range(seeds or self.seeds):
                    if (key := (task.preset, task.settings, name, seed)) not in self.done:
                        jobs[key] = partial(_episode, task, self.specs.get(name, name), seed)
        if jobs:
            self.done |= zip(jobs, run_jobs(list(jobs.values()), self.jobs, self.scenario, self.progress), strict=True)

    def values(self, policy: str, metric: str, seeds: int | None = None, **changes: Any) -> Array:
        """One figure a seed."""
        self.run([policy], [changes], seeds)
        task = self.task(**changes)
        return np.array(
            [
                self.done[task.preset, task.settings, policy, seed].get(metric, np.nan)
                for seed in range(seeds or self.seeds)
            ]
        )

    def mean(self, policy: str, metric: str, seeds: int | None = None, **changes: Any) -> Estimate:
        return estimate(self.values(policy, metric, seeds, **changes))

    def curves(
        self,
        title: str,
        key: str,
        label: str,
        xs: Sequence[Any],
        policies: Sequence[str],
        metrics: Sequence[str],
        **fixed: Any,
    ) -> Figure:
        """Each metric of each policy against one setting."""
        self.run(policies, [fixed | {key: x} for x in xs])
        charts = []
        for metric in metrics:
            lines = {name: {x: self.mean(name, metric, **fixed | {key: x}) for x in xs} for name in policies}
            shown = {name: line for name, line in lines.items() if not np.isnan(list(line.values()))[:, 0].all()}
            charts.append(Chart(AXIS_LABELS[metric], shown))
        return line_chart(f"{self.scenario}: {title}", label, charts)


def saving(before: Array, after: Array) -> Estimate:
    """As a share of `before`, paired by seed."""
    return ratio(before - after, before)


def _episode(task: Task, spec: PolicySpec, seed: int) -> dict[str, float]:
    return task.bound(seed) if spec == BOUND else rollout(*prepare(task, spec), seed)
