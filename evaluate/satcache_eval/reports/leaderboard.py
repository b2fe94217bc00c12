"""One page of every policy that ships, in every scenario."""

import math
import re
import shutil
import warnings
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import satcache_env
from satcache_agents.names import registered
from satcache_agents.resolve import default_policies, resolve
from satcache_env import SCENARIOS, Contract, SatCacheWarning
from satcache_env.core.settings import typed_path
from satcache_env.files.staging import link_or_copy, staged, writing_to
from satcache_env.provenance import refuse_existing, write_files
from satcache_env.registry import find, is_outdated
from satcache_env.stored import corrected_caches
from satcache_eval.benchmark import FILES, benchmark
from satcache_eval.reports.page import report
from satcache_eval.results.files import SWEEP, Results, SweepResults, read_results
from satcache_eval.results.folders import UNFINISHED, claim
from satcache_eval.results.scores import BOUND, CHANGES, LEARNS_FROM, REPORT, RUN
from satcache_eval.tables import task_tables
from satcache_eval.tables.formats import markdown
from satcache_eval.tables.summary import summarise

PAGE = "leaderboard.md"
SUITE = "suite"  # the subfolder, if there is one, whose scores across tasks head the page
PRESETS = ("default", "paper", "day")  # those of them that a scenario has
HEAD = """# Leaderboard

Written by `satcache leaderboard --out DIR`, from the shipped checkpoints, on seeds 0 to {last}, which no training or
tuning uses. The best is last. Brackets are 95% bootstrap intervals over seeds, and differences are paired by seed.
In a scenario's table each learner is one training run, so its intervals leave out the variation between runs, and are
too narrow for a claim about its algorithm. [Benchmarking](benchmarking.md) defines the columns.
Each benchmark's run.json lists the settings that a policy changed, and those in which a checkpoint's training differed.
"""


def leaderboard(
    out: str | Path, *, seeds: int = 10, jobs: int | None = None, overwrite: bool = False, progress: bool = False
) -> Path:
    """A benchmark that `out` holds is reused if it has the same settings and seeds. Only changed policies run again."""
    folder = typed_path(out)
    refuse_existing(folder / PAGE, overwrite)
    with claim(folder, (), ""):
        found = []
        for scenario, preset in tasks():
            place = folder / f"{scenario}-{preset}"
            results = finished(place, scenario, preset, seeds)
            earlier = _comparable(place, scenario, preset, seeds)
            if results is None and overwrite and place.exists():  # the old one stays until the page is ready
                place = folder / UNFINISHED / place.name
                results = finished(place, scenario, preset, seeds)
            if results is None and earlier is not None and overwrite:
                results = _completed(earlier, place, jobs, progress)
            if results is None:
                results = benchmark(
                    scenario, preset=preset, seeds=seeds, out=place, overwrite=overwrite, jobs=jobs, progress=progress
                )
            found.append(results)
        _store(folder, found)
    return folder / PAGE


def tasks() -> list[tuple[str, str]]:
    """Each scenario and preset of the leaderboard."""
    return [(name, preset) for name in SCENARIOS for preset in PRESETS if preset in find(name).presets]


def stored_suite(folder: Path) -> SweepResults | None:
    results = read_results(folder / SUITE) if (folder / SUITE / SWEEP).is_file() else None
    return results if isinstance(results, SweepResults) and "suite" in results.run else None


def page(benchmarks: Sequence[Results], suite: SweepResults | None = None) -> str:
    parts = [HEAD.format(last=benchmarks[0].run["seeds"][-1])]
    if suite:
        parts.append(_across_tasks(suite))
    for scenario, own in groupby(benchmarks, key=lambda results: results.run["scenario"]):
        parts.append(f"## {scenario}\n")
        parts += [f"### {scenario}: `{results.run['preset']}`\n\n{_section(results)}" for results in own]
    return "\n".join(parts)


def finished(place: Path, scenario: str, preset: str, seeds: int) -> Results | None:
    """The results in `place`, if they are those of today's preset, policies, constants and checkpoints."""
    results = _comparable(place, scenario, preset, seeds)
    if results is None:
        return None
    contract = satcache_env.task(scenario, preset).world().contract
    same = list(results.run["policies"]) == default_policies(contract) and not _outdated(results, contract)
    return results if same else None


def _comparable(place: Path, scenario: str, preset: str, seeds: int) -> Results | None:
    """The results in `place`, if they are those of today's preset on these seeds, with a bound."""
    if not (place / RUN).is_file():
        return None
    with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # what is outdated is run again
        results = read_results(place)
    settings = satcache_env.task(scenario, preset).settings.model_dump(mode="json")
    same = (
        results.run["settings"].items() <= settings.items()  # a setting that was added since changes no preset
        and results.run["seeds"] == list(range(seeds))
        and BOUND in results.policies
        and not is_outdated(results.run)
    )
    return results if same else None


def _outdated(results: Results, contract: Contract) -> list[str]:
    """The policies that the results lack, or have with other constants, another checkpoint or a corrected fault."""
    stored = results.run["policies"]
    if "revision" not in results.run:
        stored = {name: about for name, about in stored.items() if not corrected_caches(contract.scenario, name)}
    return [
        name
        for name in default_policies(contract)
        if name not in stored
        or not resolve(registered(name, contract.scenario), contract).origin().items() <= stored[name].items()
    ]


def _completed(earlier: Results, place: Path, jobs: int | None, progress: bool) -> Results | None:
    """The earlier rows that still hold, and new ones for the rest. None if all must run again."""
    run = earlier.run
    contract = satcache_env.task(run["scenario"], run["preset"]).world().contract
    outdated = _outdated(earlier, contract)
    if not outdated or LEARNS_FROM not in earlier.rows[0]:
        return None
    policies = [registered(name, contract.scenario) for name in outdated]
    new = benchmark(
        run["scenario"], policies, preset=run["preset"], seeds=run["seeds"], jobs=jobs, progress=progress, bound=False
    )
    source = {name: new if name in outdated else earlier for name in default_policies(contract)}
    rows = [row for name, one in (source | {BOUND: earlier}).items() for row in one.rows if row["policy"] == name]
    blank = {key: "" if key == CHANGES else math.nan for row in rows for key in row}
    merged = new.run | {key: run[key] for key in ("reference", "bound")}
    merged["policies"] = {name: one.run["policies"][name] for name, one in source.items()}
    still_true = [warning for warning in run["warnings"] if warning.partition(": ")[0] not in outdated]
    merged["warnings"] = list(dict.fromkeys(still_true + new.run["warnings"]))
    results = Results([blank | row for row in rows], merged, place)
    write_files({place / name: text for name, text in (results.files() | {REPORT: report(results)}).items()})
    return results


def _store(folder: Path, benchmarks: Sequence[Results]) -> None:
    """The page and the benchmarks that were run again take their places together."""
    waiting = [one.folder for one in benchmarks if one.folder and one.folder.parent == folder / UNFINISHED]
    with staged(folder, obsolete=[UNFINISHED]) as new, writing_to(folder):
        for place in waiting:
            shutil.copytree(folder / place.name, new / place.name, symlinks=True, copy_function=link_or_copy)
            for name in FILES:  # anything else is the user's, and stays
                (new / place.name / name).unlink(missing_ok=True)
                if (place / name).exists():
                    link_or_copy(place / name, new / place.name / name)
        write_files({new / PAGE: page(benchmarks, stored_suite(folder))})


def _section(results: Results) -> str:
    summary = summarise(results)
    parts = []
    for heading, rows in summary.parts().items():
        if heading:
            parts.append(f"{heading}.\n")
        parts.append(markdown([summary.header, *rows], summary.labels))
    said_once = re.compile("^Brackets|^The intervals of| ran with its own settings: | was trained (on|with) ")
    kept = [note for note in summary.notes if not said_once.search(note)]
    return "\n".join([*parts, *kept, ""])


def _across_tasks(suite: SweepResults) -> str:
    about = suite.run["suite"]
    parts = [
        "## Across tasks\n",
        f"These scores are from [the suite](suite.md) `{about['name']}`, version {about['version']}. Each learner was "
        f"trained {suite.run['file']['training_seeds']} times on each task,\nwithin the task's budget of steps.\n",
    ]
    parts += [f"{title}:\n\n{markdown(lines, labels)}" for title, lines, labels in task_tables.tables(suite)]
    return "\n".join([*parts, *task_tables.notes(suite), ""])
