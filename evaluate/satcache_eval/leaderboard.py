"""One page of every policy that ships, in every scenario."""

import shutil
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import satcache_env
from satcache_agents.resolve import default_policies, origin
from satcache_env import SCENARIOS
from satcache_env.core.settings import typed_path
from satcache_env.files.staging import link_or_copy, staged, writing_to
from satcache_env.provenance import refuse_existing, write_files
from satcache_env.registry import find
from satcache_eval.benchmark import FILES, benchmark
from satcache_eval.folders import UNFINISHED, claim
from satcache_eval.results import BOUND, RUN, Results, read_results
from satcache_eval.table import summarise

PAGE = "leaderboard.md"
PRESETS = ("default", "paper", "stress", "day")  # those of them that a scenario has
HEAD = """# Leaderboard

Written by `satcache leaderboard --out DIR`, from the shipped checkpoints, on seeds 0 to {last}, which no training or
tuning uses. The best is last. Brackets are 95% bootstrap intervals over seeds, and differences are paired by seed.
Each learner is one training run, so its intervals leave out the variation between runs, and are too narrow for a claim
about its algorithm. [Benchmarking](benchmarking.md) defines the columns.
"""
CAUTIONS = {
    "leo_cdn": """\
The classic caches have [a perfect two-hop directory](leo_cdn.md#the-directory), which `starcdn` does without,
so these tables do not refute StarCDN. The 5-hour episodes of `default` and `stress`
[flatter them and `static`](leo_cdn.md#short-episodes). On [`day`](real_network.md#a-whole-day) the gateways are
sized for caches in space, so `no_cache` overloads them.
"""
}


def leaderboard(
    out: str | Path, *, seeds: int = 10, jobs: int | None = None, overwrite: bool = False, progress: bool = False
) -> Path:
    """A benchmark that `out` already holds is reused if it has the same settings, policies and seeds."""
    folder = typed_path(out)
    refuse_existing(folder / PAGE, overwrite)
    with claim(folder, (), ""):
        found = []
        for scenario, preset in tasks():
            place = folder / f"{scenario}-{preset}"
            results = finished(place, scenario, preset, seeds)
            if results is None and overwrite and place.exists():  # the old one stays until the page is ready
                place = folder / UNFINISHED / place.name
                results = finished(place, scenario, preset, seeds)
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


def page(benchmarks: Sequence[Results]) -> str:
    parts = [HEAD.format(last=benchmarks[0].run["seeds"][-1])]
    for scenario, own in groupby(benchmarks, key=lambda results: results.run["scenario"]):
        parts.append(f"## {scenario}\n")
        if scenario in CAUTIONS:
            parts.append(CAUTIONS[scenario])
        parts += [f"### {scenario}: `{results.run['preset']}`\n\n{_markdown(results)}" for results in own]
    return "\n".join(parts)


def finished(place: Path, scenario: str, preset: str, seeds: int) -> Results | None:
    """The results in `place`, if they are those of today's preset, policies, constants and checkpoints."""
    if not (place / RUN).is_file():
        return None
    results = read_results(place)
    contract = satcache_env.task(scenario, preset).world().contract
    names = default_policies(contract)
    settings = contract.settings.model_dump(mode="json")
    same = (
        results.run["settings"].items() <= settings.items()  # a setting that was added since changes no preset
        and results.run["seeds"] == list(range(seeds))
        and BOUND in results.policies
        and list(results.run["policies"]) == names
        and all(origin(name, contract).items() <= results.run["policies"][name].items() for name in names)
    )
    return results if same else None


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
        write_files({new / PAGE: page(benchmarks)})


def _markdown(results: Results) -> str:
    header, rows, notes = summary = summarise(results)
    lines = [header, ["---"] * summary.labels + ["---:"] * (len(header) - summary.labels), *rows]
    kept = [note for note in notes if not note.startswith(("Brackets", "The intervals of"))]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n" + "\n".join(kept) + "\n"
