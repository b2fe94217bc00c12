"""Rerunning papers, into one report with its figures and claims.csv."""

import warnings
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from satcache_env import SCENARIOS, SatCacheError, SatCacheWarning
from satcache_env.core.settings import typed_path
from satcache_env.provenance import input_hashes, json_text, versions, write_files
from satcache_env.registry import find
from satcache_eval.folders import claim
from satcache_eval.papers.claims import Claim
from satcache_eval.papers.lab import Lab
from satcache_eval.report import as_png, render_page, saved_as
from satcache_eval.results import REPORT, csv_text, pairs_text
from satcache_eval.table import FEW_SEEDS, aligned

FORMAT_VERSION = 1
CLAIMS, RECORD, FIGURES = "claims.csv", "reproduce.json", "figures"


class Reproduction(NamedTuple):
    folder: Path
    claims: dict[str, list[Claim]]  # by scenario

    def text(self) -> str:
        rows = [[name, *one.cells()[:3], one.verdict] for name, claims in self.claims.items() for one in claims]
        table = aligned([["scenario", "claim", "published", "measured", "verdict"], *rows])
        return f"{table}\n\nReport: {self.folder / REPORT}"


def reproduce(
    scenario: str,
    out: str | Path,
    *,
    settings: Mapping[str, Any] | None = None,
    quick: bool = False,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Reproduction:
    """`scenario` may be "all". Files are written after each paper, so a stopped run keeps those it finished."""
    if settings and scenario == "all":
        raise SatCacheError("--set changes one scenario's settings; name that scenario in place of all")
    names, folder = list(SCENARIOS) if scenario == "all" else [find(scenario).name], typed_path(out)
    labs = [Lab(name, settings or {}, quick, jobs, progress) for name in names]
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        labs[0].task().world()
    notes = [f"Bars and brackets are 95% bootstrap intervals over {labs[0].seeds} seeds, on the paper presets."]
    notes += [
        f"Under {FEW_SEEDS} seeds intervals are too narrow. Where episodes are cheap, a quick run still uses 10."
    ] * quick
    notes += [f"Settings changed: {pairs_text(settings or {})}."] * bool(settings)
    for warning in caught or ():
        notes.append(str(warning.message))
        warnings.warn(warning.message, stacklevel=2)

    record = {"format_version": FORMAT_VERSION, "quick": quick, "seeds": labs[0].seeds, "versions": versions()}
    papers, claims, about = [], dict[str, list[Claim]](), {}
    with claim(folder, () if overwrite else (REPORT, CLAIMS, RECORD, FIGURES), "add --overwrite"):
        for lab in labs:
            module, name, chosen = (
                import_module(f"satcache_eval.papers.{lab.scenario}"),
                lab.scenario,
                lab.task().settings,
            )
            figures, claims[name] = module.experiments(lab)
            write_files(
                {
                    folder / FIGURES / f"{name}-{stem}.{kind}": saved_as(figure, kind)
                    for stem, figure in figures.items()
                    for kind in ("png", "pdf")
                }
            )
            images, cells = (
                {stem: as_png(figure) for stem, figure in figures.items()},
                [one.cells() for one in claims[name]],
            )
            papers.append({"scenario": name, "citation": module.CITATION, "claims": cells, "images": images})
            about[name] = {"settings": chosen.model_dump(mode="json"), "inputs": input_hashes(chosen)}
            rows = [one.row(own) for own, found in claims.items() for one in found]
            files = {REPORT: render_page("papers.html", papers=papers, notes=notes), CLAIMS: csv_text(rows)}
            write_files(
                {
                    folder / key: text
                    for key, text in (files | {RECORD: json_text(record | {"scenarios": about})}).items()
                }
            )
    return Reproduction(folder, claims)
