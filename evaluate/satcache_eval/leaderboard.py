"""One page of every policy that ships, in every scenario."""

from pathlib import Path

import satcache_env
from satcache_agents.resolve import default_policies, origin
from satcache_env import SCENARIOS
from satcache_env.core.settings import typed_path
from satcache_env.provenance import refuse_existing, write_files
from satcache_env.registry import find
from satcache_eval.benchmark import benchmark
from satcache_eval.results import RUN, Results, read_results
from satcache_eval.table import summarise

PAGE = "leaderboard.md"
PRESETS = ("default", "paper", "stress")  # those of them that a scenario has
HEAD = """# Leaderboard

Written by `satcache leaderboard --out DIR`, from the shipped checkpoints, on seeds 0 to {last}, which no training or
tuning uses. The best is last. Brackets are 95% bootstrap intervals over seeds, and differences are paired by seed.
Each learner is one training run, so its intervals leave out the variation between runs, and are too narrow for a claim
about its algorithm. [Benchmarking](benchmarking.md) defines the columns.
"""


def leaderboard(
    out: str | Path, *, seeds: int = 10, jobs: int | None = None, overwrite: bool = False, progress: bool = False
) -> Path:
    """A benchmark that `out` already holds is reused if it has the same settings, policies and seeds."""
    folder, parts = typed_path(out), [HEAD.format(last=seeds - 1)]
    refuse_existing(folder / PAGE, overwrite)
    for scenario in SCENARIOS:
        parts.append(f"## {scenario}\n")
        for preset in (name for name in PRESETS if name in find(scenario).presets):
            place = folder / f"{scenario}-{preset}"
            results = _finished(place, scenario, preset, seeds) or benchmark(
                scenario, preset=preset, seeds=seeds, out=place, overwrite=overwrite, jobs=jobs, progress=progress
            )
            parts.append(f"### {scenario}: `{preset}`\n\n{_markdown(results)}")
    write_files({folder / PAGE: "\n".join(parts)})
    return folder / PAGE


def _finished(place: Path, scenario: str, preset: str, seeds: int) -> Results | None:
    if not (place / RUN).is_file():
        return None
    results, contract = read_results(place), satcache_env.task(scenario, preset).world().contract
    run, names = results.run, default_policies(contract)
    same = (run["settings"], run["seeds"]) == (contract.settings.model_dump(mode="json"), list(range(seeds)))
    same = same and names == list(run["policies"])
    return (
        results
        if same and all(origin(name, contract).items() <= run["policies"][name].items() for name in names)
        else None
    )


def _markdown(results: Results) -> str:
    header, rows, notes = summary = summarise(results)
    lines = [header, ["---"] * summary.labels + ["---:"] * (len(header) - summary.labels), *rows]
    kept = [note for note in notes if not note.startswith(("Brackets", "The intervals of"))]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "\n" + "\n".join(kept) + "\n"
