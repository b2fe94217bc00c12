"""Episodes of a scenario's `paper` preset under changed settings. Each is run once, however many figures need it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import satcache_env
from satcache_agents.names import registered
from satcache_agents.resolve import PolicySpec
from satcache_env import Task
from satcache_env.core.arrays import Array
from satcache_eval.figures.for_reports import AXIS_LABELS, Chart, line_chart
from satcache_eval.papers.claims import Claim
from satcache_eval.results.scores import BOUND
from satcache_eval.runner.play import Entrant, Finished, play
from satcache_eval.statistics import Estimate, estimate, ratio

SEEDS = 10
QUICK_SEEDS = 3


class Findings(NamedTuple):
    figures: dict[str, Figure]  # by file name
    claims: list[Claim]


class _Point(NamedTuple):
    policy: str
    preset: str
    settings: Any

    @classmethod
    def of(cls, task: Task, policy: str) -> "_Point":
        return cls(policy, task.preset, task.settings)

    def __str__(self) -> str:
        return self.policy


class Lab:
    def __init__(
        self, scenario: str, settings: Mapping[str, Any], quick: bool, jobs: int | None, progress: bool
    ) -> None:
        self.scenario = scenario
        self.settings = settings
        self.quick = quick
        self.jobs = jobs
        self.progress = progress
        self.seeds = QUICK_SEEDS if quick else SEEDS  # for curves; a claim always rests on `SEEDS`
        self.specs: dict[str, PolicySpec] = {}  # policies under names of a paper's own
        self.finished: Finished[_Point] = {}

    def task(self, **changes: Any) -> Task:
        return satcache_env.task(self.scenario, **{"preset": "paper", **self.settings, **changes})

    def run(self, policies: Sequence[str], points: Sequence[Mapping[str, Any]], seeds: int | None = None) -> None:
        """Run, side by side, whatever of these has not been run."""
        tasks = [self.task(**point) for point in points]
        entrants = {_Point.of(task, name): Entrant(task, self._spec(name)) for task in tasks for name in policies}
        chosen = range(seeds or self.seeds)
        self.finished |= play(
            entrants, chosen, self.finished, workers=self.jobs, label=self.scenario, progress=self.progress
        )

    def _spec(self, name: str) -> PolicySpec | None:
        return None if name == BOUND else self.specs.get(name) or registered(name, self.scenario)

    def values(self, policy: str, metric: str, seeds: int | None = None, **changes: Any) -> Array:
        """One figure a seed."""
        self.run([policy], [changes], seeds)
        key = _Point.of(self.task(**changes), policy)
        return np.array([self.finished[key, seed].metrics.get(metric, np.nan) for seed in range(seeds or self.seeds)])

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
