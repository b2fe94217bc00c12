"""Every policy on every seed, beside the bound."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any

from satcache_agents.names import identified, labelled, registered
from satcache_agents.resolve import PolicySpec, default_policies
from satcache_env import Contract, SatCacheError, SatCacheWarning, Task
from satcache_env.core.seeds import FIRST_TRAINING_SEED, checked_seed
from satcache_env.core.settings import MOST_COUNT, count_of, merged, typed_path
from satcache_env.errors import unknown
from satcache_env.files.staging import staged
from satcache_env.plugins import holding_code
from satcache_env.provenance import write_files
from satcache_env.registry import quiet_task
from satcache_eval.figures.plot import plot
from satcache_eval.results.files import Results
from satcache_eval.results.folders import claim
from satcache_eval.results.record import record_of, rows_of
from satcache_eval.results.scores import BOUND, EXPLAIN_PAGE, EXPLAIN_ROWS, REPORT, ROWS, RUN
from satcache_eval.rollout import Prepared, prepared_for
from satcache_eval.runner.controls import RANDOM_CHOICE, Contender, lacks_random_choice
from satcache_eval.runner.play import Entrant, Watchers, play

RECORDABLE = ("steps", "agents", "cities", "requests", "transitions")
CDF = "delay_cdf.pdf"
FILES = (ROWS, RUN, REPORT, *(f"{kind}.parquet" for kind in RECORDABLE), CDF, EXPLAIN_ROWS, EXPLAIN_PAGE)


@holding_code()
def benchmark(
    scenario: str,
    policies: Sequence[PolicySpec] | Mapping[str, PolicySpec] | None = None,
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
) -> Results:
    """Run policies on the same seeds, beside the bound.

    Args:
        scenario: A name from `satcache list`.
        policies: Names, training folders, `Policy` objects or factories of them; by default all that ship. A mapping
            gives them labels of your choice, as does `Label=name`.
        preset: The settings to start from.
        settings: Those that differ from the preset's. They may be given as keywords too.
        seeds: How many, counting from `first_seed`; or the seeds themselves.
        out: The folder for results.csv, run.json and report.html. With none, nothing is written.
        overwrite: Whether to replace results that the folder holds.
        jobs: Processes; by default one for each core.
        progress: Whether to show a progress bar on a terminal.
        record: Any of "steps", "agents", "cities", "requests" and "transitions", each of which is written to a Parquet
            file in `out`. Where users live in cities, "requests" brings "cities" with it.
        bound: Whether to compute the bound, without which there is no `gap_closed`.
        record_share: The share of the agents whose transitions are recorded.

    Returns:
        A row of metrics for each policy and seed, with the record of the run.
    """
    settings = merged(settings, keywords)
    chosen_seeds = seeds_of(seeds, first_seed)
    ready = Benchmark(scenario, policies, preset, settings, chosen_seeds, out, record, record_share, bound)
    return ready.run(overwrite, jobs, progress)


class Benchmark:
    """One that is checked and ready to run. The arguments are those of `benchmark`."""

    def __init__(
        self,
        scenario: str,
        policies: Any,
        preset: str,
        settings: Mapping[str, Any],
        seeds: list[int],
        out: str | Path | None,
        record: str | Iterable[str],
        record_share: float,
        bound: bool,
    ) -> None:
        self.seeds = seeds
        self.folder = None if out is None else typed_path(out)
        self.kinds = kinds = _recorded(record, out)
        self.record_share = record_share
        _check_share(record_share, kinds)
        with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
            self.task = task = quiet_task(scenario, preset, settings)
            world = task.world()
            if world.unwrapped.city_table is None and "cities" in kinds:
                raise SatCacheError(f"the users of {scenario} live in no cities; leave cities out of what is recorded")
            if world.unwrapped.city_table and "requests" in kinds and "cities" not in kinds:
                kinds.append("cities")  # which says where each lies
            contract = world.contract
            if policies is None:
                policies = [registered(name, contract.scenario) for name in default_policies(contract)]
            named = {label: identified(spec, contract.scenario) for label, spec in by_label(policies).items()}
            prepared = _checked(task, contract, named)
            self.record = record_of(task, contract, named, prepared, seeds, settings)
            if "transitions" in kinds:
                self.record["record_share"] = float(record_share)
                _warn_of_idle_actions(prepared)
        distinct = {str(warning.message): warning for warning in caught or ()}
        for warning in distinct.values():
            warnings.warn(warning.message, stacklevel=3)
        self.record["warnings"] = [text for text, warning in distinct.items() if warning.category is SatCacheWarning]

        self.policies = list(named)
        self.entrants = {
            name: Entrant.beside(world, task, named[name], one.runs_users_code) for name, one in prepared.items()
        }
        if bound:
            self.entrants[BOUND] = Entrant.beside(world, task, None)
        else:
            self.record["bound"] = None

    def watch(self, policy: str, watchers: Watchers) -> None:
        entrant = self.entrants[policy]
        self.entrants[policy] = replace(entrant, watchers=(*entrant.watchers, watchers))

    def run(self, overwrite: bool, jobs: int | None, progress: bool) -> Results:
        jobs = None if jobs is None else count_of("jobs", jobs)
        if self.folder is None:
            return self.measure(jobs, progress)
        with (
            claim(self.folder, () if overwrite else FILES, "add --overwrite"),
            staged(self.folder, obsolete=FILES) as new,  # an old recording would pass for that of the new results
        ):
            if self.kinds:
                from satcache_eval.runner.recorders import Recording  # pyarrow loads only when it is needed

                recording = Recording(new, self.kinds, self.policies, self.record_share)
                for name in self.policies:
                    self.watch(name, partial(recording.watchers, name))
            results = self.measure(jobs, progress)
            write_files({new / name: text for name, text in self.files(results).items()})
            if self.kinds:
                recording.join(self.seeds)
            if "requests" in self.kinds:
                plot(new, new / CDF, kind="cdf")
        return results

    def measure(self, jobs: int | None, progress: bool) -> Results:
        self.played = play(self.entrants, self.seeds, {}, workers=jobs, label="Benchmarking", progress=progress)
        return Results(rows_of(self.task, self.record, self.played), self.record, self.folder)

    def files(self, results: Results) -> dict[str, str]:
        from satcache_eval.reports.page import report  # Matplotlib loads only when there is a page to draw

        return results.files() | {REPORT: report(results)}


def _checked(task: Task, usual: Contract, named: dict[str, PolicySpec]) -> dict[str, Prepared]:
    """Every policy is built before the work starts, so that a wrong one fails early. `named` may gain a control."""
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # building the task's world gave them
        prepared = {name: prepared_for(task, spec, usual) for name, spec in named.items()}
        if lacks_random_choice(
            Contender(name, named[name], one.policy.learns_from, one.world.contract.settings)
            for name, one in prepared.items()
        ):
            named[RANDOM_CHOICE] = registered(RANDOM_CHOICE, usual.scenario)
            prepared[RANDOM_CHOICE] = prepared_for(task, named[RANDOM_CHOICE], usual)
    return prepared


def _recorded(record: Any, out: object) -> list[str]:
    names = record.split(",") if isinstance(record, str) else record if isinstance(record, Iterable) else [record]
    kinds = list(dict.fromkeys(str(name).strip() for name in names if name))
    for kind in set(kinds) - set(RECORDABLE):
        raise unknown("thing to record", kind, RECORDABLE)
    if kinds and out is None:
        raise SatCacheError("record writes files; give out, the folder for them")
    return kinds


def _check_share(share: Any, kinds: Sequence[str]) -> None:
    if isinstance(share, bool) or not isinstance(share, Real) or not 0 < float(share) <= 1:
        raise SatCacheError(f"record_share must be above 0 and at most 1, not {share!r}")
    if share != 1 and "transitions" not in kinds:
        raise SatCacheError("record_share is the share of the agents whose transitions are recorded; record those too")


def _warn_of_idle_actions(prepared: Mapping[str, Prepared]) -> None:
    for name, one in prepared.items():
        caching = getattr(one.world.contract.settings, "caching", "agent")
        if caching != "agent" and "flight" not in one.world.offers:  # there, actions steer
            message = f"{name} caches by caching={caching}, and not by its actions, so its transitions do not show how"
            warnings.warn(message, SatCacheWarning, stacklevel=2)


def seeds_of(seeds: Any, first_seed: Any) -> list[int]:
    if isinstance(seeds, Iterable) and not isinstance(seeds, str):
        chosen = [checked_seed(seed) for seed in islice(seeds, MOST_COUNT + 1)]
        count_of("the number of seeds", len(chosen))
        if first_seed or len(set(chosen)) < len(chosen):
            raise SatCacheError("a list of seeds must name each once, and leaves no use for first_seed")
    else:
        chosen = [checked_seed(first_seed) + i for i in range(count_of("seeds", seeds))]
    if max(chosen) >= FIRST_TRAINING_SEED:
        raise SatCacheError(f"benchmark seeds must be from 0 to {FIRST_TRAINING_SEED - 1}; those above are training's")
    return chosen


def by_label(policies: Any) -> dict[str, PolicySpec]:
    if isinstance(policies, str):
        policies = [name.strip() for name in policies.split(",") if name.strip()]
    if isinstance(policies, Mapping):
        pairs = [(str(name), spec) for name, spec in policies.items()]
    else:
        listed = policies if isinstance(policies, Iterable) else [policies]
        pairs = [labelled(spec) for spec in listed if not (isinstance(spec, str) and spec == BOUND)]
    names = [BOUND, *(name for name, _ in pairs)]
    for name in names:
        if names.count(name) > 1:
            raise SatCacheError(f"two rows would be named {name!r}; list each policy once")
    if not pairs:
        raise SatCacheError("no policy is named; list at least one beside the bound")
    return dict(pairs)
