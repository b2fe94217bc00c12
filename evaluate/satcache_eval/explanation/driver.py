"""`satcache explain`: a benchmark of two policies that also keeps an account of each episode."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from satcache_agents.resolve import PolicySpec
from satcache_env import SatCacheError, World
from satcache_env.core.settings import merged
from satcache_env.plugins import holding_code
from satcache_env.registry import find
from satcache_eval.benchmark import Benchmark, by_label, seeds_of
from satcache_eval.explanation.accounts import Account, Accountant
from satcache_eval.explanation.parts import requests_in
from satcache_eval.explanation.result import Explanation
from satcache_eval.replay.timeline import Timekeeper
from satcache_eval.results.files import Results, csv_text
from satcache_eval.results.scores import EXPLAIN_PAGE, EXPLAIN_ROWS
from satcache_eval.rollout import Watcher

FORMAT_VERSION = 1  # of explain.csv


@holding_code()
def explain(
    scenario: str,
    policies: Sequence[PolicySpec] | Mapping[str, PolicySpec],
    *,
    preset: str = "default",
    settings: Mapping[str, Any] | None = None,
    seeds: int | Iterable[int] = 10,
    first_seed: int = 0,
    out: str | Path | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: bool = False,
    record: str | Iterable[str] = (),
    bound: bool = True,
    record_share: float = 1.0,
    **keywords: Any,
) -> Explanation:
    """Split the difference in mean delay between two policies by cause, source, time, place and popularity.

    The other arguments are those of `benchmark`.

    Args:
        scenario: One whose objective is `delay_ms`.
        policies: A and B. The difference is B's mean delay less A's, paired by seed.
        out: The folder for explain.html and explain.csv, beside the benchmark's own files.

    Returns:
        The parts of the difference, and the benchmark.
    """
    if (objective := find(scenario).objective) != "delay_ms":
        raise SatCacheError(f"explain splits a delay, and the objective of {scenario} is {objective}; use benchmark")
    pair = by_label(policies) if policies else {}
    if len(pair) != 2:
        raise SatCacheError(
            f"explain needs two policies, as in --policies A,B, and got {len(pair)}; the bound does not count"
        )
    settings = merged(settings, keywords)
    ready = _Explaining(scenario, pair, preset, settings, seeds_of(seeds, first_seed), out, record, record_share, bound)
    ready.explain(*pair)
    ready.run(overwrite, jobs, progress)
    return ready.explanation


class _Explaining(Benchmark):
    def explain(self, first: str, second: str) -> None:
        self.pair = first, second
        self.record["explanation"] = {"format_version": FORMAT_VERSION, "policies": [first, second]}
        for name in self.pair:
            self.watch(name, partial(_watchers, self.seeds[0] if self.folder else None))

    def measure(self, jobs: int | None, progress: bool) -> Results:
        results = super().measure(jobs, progress)
        accounts = [[self._account(name, seed) for seed in self.seeds] for name in self.pair]
        for seed, first, second in zip(self.seeds, *accounts, strict=True):
            if first.demand != second.demand:
                raise SatCacheError(
                    f"{' and '.join(self.pair)} get different requests on seed {seed}, so their delays cannot be "
                    "paired; one of them changes a setting of the demand, or the scenario draws it from their actions"
                )
        self.explanation = Explanation(self.pair, results, accounts)
        return results

    def _account(self, policy: str, seed: int) -> Account:
        played = self.played[policy, seed]
        account: Account = played.findings["account"]
        if not requests_in(account):
            raise SatCacheError(f"seed {seed} has no requests after the warm-up, so there is no delay to explain")
        for by, totals in account.by.items():
            mean_ms = totals.delay_ms.sum() / requests_in(account)
            if not math.isclose(mean_ms, played.metrics["delay_ms"], rel_tol=1e-6):
                raise SatCacheError(
                    f"{self.task.scenario.name} cannot be explained: by {by}, its requests have a mean delay of "
                    f"{mean_ms:g} ms, but its metrics give {played.metrics['delay_ms']:g}"
                )
        return account

    def files(self, results: Results) -> dict[str, str]:
        from satcache_eval.explanation.page import page

        timelines = {name: self.played[name, self.seeds[0]].findings["timeline"] for name in self.pair}
        own = {EXPLAIN_ROWS: csv_text(self.explanation.rows), EXPLAIN_PAGE: page(self.explanation, timelines)}
        return super().files(results) | own


def _watchers(replayed_seed: int | None, world: World, seed: int) -> list[Watcher]:
    if type(world.unwrapped).outcomes is World.outcomes:
        raise SatCacheError(f"{world.contract.scenario} cannot be explained; give its world a method outcomes()")
    return [Accountant(world), Timekeeper(world)] if seed == replayed_seed else [Accountant(world)]
