"""Rerunning papers, or holding leo_cdn against measurements, into one report with its figures and a table."""

import shutil
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from satcache_env import SatCacheError, SatCacheWarning
from satcache_env.core.settings import typed_path
from satcache_env.files.staging import link_or_copy, staged, writing_to
from satcache_env.provenance import input_hashes, json_text, sha256, versions, write_files
from satcache_env.readers import ROUND_TRIPS, read_measurements
from satcache_env.registry import find
from satcache_eval.papers import round_trips
from satcache_eval.papers.claims import VERDICTS, Claim
from satcache_eval.papers.lab import QUICK_SEEDS, SEEDS, Lab
from satcache_eval.papers.round_trips import RoundTrips
from satcache_eval.reports.page import as_png, saved_as
from satcache_eval.reports.templates import render_page
from satcache_eval.results.files import csv_text
from satcache_eval.results.folders import claim
from satcache_eval.results.scores import REPORT, pairs_text
from satcache_eval.tables.formats import aligned
from satcache_eval.tables.summary import SAME_DEMAND

FORMAT_VERSION = 3
CLAIMS = "claims.csv"
RECORD = "reproduce.json"
FIGURES = "figures"
COUNTRIES = "countries.csv"
FILES = (REPORT, CLAIMS, COUNTRIES, RECORD, FIGURES)
PAPERS = ("soc_video", "leo_routing", "uav_d2d", "d2d_social", "leo_coded")


class Reproduction(NamedTuple):
    folder: Path
    claims: dict[str, list[Claim]]  # by scenario

    def text(self) -> str:
        rows = [[name, *one.cells()[:3], one.verdict] for name, claims in self.claims.items() for one in claims]
        table = aligned([["scenario", "claim", "published", "measured", "verdict"], *rows])
        ours = "".join(f"\n{name}: {_paper(name).OURS}" for name in self.claims)
        return f"{table}\n{ours}\n\nReport: {self.folder / REPORT}"


def _paper(scenario: str) -> Any:
    return import_module(f"satcache_eval.papers.{scenario}")


def reproduce(
    scenario: str,
    out: str | Path,
    *,
    settings: Mapping[str, Any] | None = None,
    quick: bool = False,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
    measurements: str | Path | None = None,
) -> Reproduction | RoundTrips:
    """`scenario` may be "all". A stopped run keeps the papers that it finished, or else the files that were there.

    leo_cdn comes from no paper. It takes `measurements`, a folder of round trips, and is compared with those.
    """
    if scenario != "all" and find(scenario).name == round_trips.SCENARIO:
        return _against_measurements(measurements, typed_path(out), settings or {}, quick, jobs, overwrite, progress)
    if measurements is not None:
        raise SatCacheError(f"--measurements is for {round_trips.SCENARIO}; leave it out to rerun a paper")
    if settings and scenario == "all":
        raise SatCacheError("--set changes one scenario's settings; name that scenario in place of all")
    names = list(PAPERS) if scenario == "all" else [find(scenario).name]
    folder = typed_path(out)
    if names[0] not in PAPERS:
        raise SatCacheError(f"{names[0]} comes from no paper; choose from {', '.join(PAPERS)}, or all")
    labs = [Lab(name, settings or {}, quick, jobs, progress) for name in names]
    with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
        labs[0].task().world()
    notes = [f"Bars and brackets are 95% bootstrap intervals over {SEEDS} seeds, on the paper presets."]
    notes += [f"In this quick run most curves use only {QUICK_SEEDS} seeds, so their bars are too narrow."] * quick
    notes += ["Learners are shipped checkpoints. They are not trained again where a curve changes a setting."]
    notes += ["Each is one training run, so its intervals leave out the variation between runs, and are too narrow."]
    notes += [SAME_DEMAND] * ("trace" in labs[0].task().settings.input_files())
    notes += [f"Settings changed: {pairs_text(settings or {})}."] * bool(settings)
    for warning in caught or ():
        notes.append(str(warning.message))
        warnings.warn(warning.message, stacklevel=2)

    record = _record(quick, labs[0].seeds)
    papers = []
    claims = dict[str, list[Claim]]()
    about = {}
    drawn: dict[str, bytes] = {}  # the figures that are not stored yet
    with claim(folder, () if overwrite else FILES, "add --overwrite"):
        replacing = any((folder / name).exists() for name in FILES)
        for lab in labs:
            with warnings.catch_warnings(action="ignore", category=SatCacheWarning):  # they were just given
                module = _paper(lab.scenario)
                name = lab.scenario
                chosen = lab.task().settings
                figures, claims[name] = module.experiments(lab)
            for stem, figure in figures.items():
                drawn |= {f"{name}-{stem}.{kind}": saved_as(figure, kind) for kind in ("png", "pdf")}
            images = {stem: as_png(figure) for stem, figure in figures.items()}
            cells = [one.cells() for one in claims[name]]
            papers.append(
                {"scenario": name, "citation": module.CITATION, "ours": module.OURS, "claims": cells, "images": images}
            )
            about[name] = {"settings": chosen.model_dump(mode="json"), "inputs": input_hashes(chosen)}
            rows = [
                one.row(own) | {"ours_in_preset": _paper(own).OURS} for own, found in claims.items() for one in found
            ]
            if lab is labs[-1] or not replacing:
                files = {
                    REPORT: render_page("papers.html", papers=papers, notes=notes, verdicts=VERDICTS),
                    CLAIMS: csv_text(rows),
                    RECORD: json_text(record | {"scenarios": about}),
                }
                _store(folder, files, drawn)
                drawn = {}
    return Reproduction(folder, claims)


def _against_measurements(
    source: str | Path | None,
    folder: Path,
    settings: Mapping[str, Any],
    quick: bool,
    jobs: int | None,
    overwrite: bool,
    progress: bool,
) -> RoundTrips:
    if source is None:
        raise SatCacheError(
            f"{round_trips.SCENARIO} comes from no paper, and is compared with measured round trips; "
            f"give --measurements, a folder that holds {ROUND_TRIPS}"
        )
    seeds = QUICK_SEEDS if quick else SEEDS
    with ExitStack() as stack:
        with warnings.catch_warnings(record=True, action="always", category=SatCacheWarning) as caught:
            measured = read_measurements(source)
            task = round_trips.pinging_task(measured, settings)
            stack.enter_context(claim(folder, () if overwrite else FILES, "add --overwrite"))
            found = round_trips.predict(task, measured, folder, seeds, jobs, progress)
        cautions = {str(warning.message): warning.message for warning in caught or ()}
        for caution in cautions.values():
            warnings.warn(caution, stacklevel=3)

        figure = round_trips.scatter(found)
        notes = [round_trips.METHOD.format(seeds=seeds)]
        if settings:
            notes.append(f"Settings changed: {pairs_text(settings)}.")
        page = render_page(
            "round_trips.html",
            findings=found.findings(),
            notes=notes,
            warnings=list(cautions),
            image=as_png(figure),
            header=round_trips.HEADER,
            rows=found.cells(),
        )
        about = {
            "settings": task.settings.model_dump(mode="json"),
            "inputs": input_hashes(task.settings) | {"measurements": sha256(measured.path)},
            "warnings": list(cautions),
            **found.figures(),
        }
        record = _record(quick, seeds) | {"scenarios": {round_trips.SCENARIO: about}}
        files = {REPORT: page, COUNTRIES: csv_text(found.rows()), RECORD: json_text(record)}
        drawn = {f"{round_trips.SCENARIO}-round-trips.{kind}": saved_as(figure, kind) for kind in ("png", "pdf")}
        _store(folder, files, drawn)
    return found


def _record(quick: bool, seeds: int) -> dict[str, Any]:
    return {"format_version": FORMAT_VERSION, "quick": quick, "seeds": seeds, "versions": versions()}


def _store(folder: Path, files: Mapping[str, str], figures: Mapping[str, bytes]) -> None:
    """Other figures that the folder holds stay there."""
    with staged(folder, obsolete=(CLAIMS, COUNTRIES)) as new, writing_to(folder):
        if (folder / FIGURES).is_dir():
            shutil.copytree(folder / FIGURES, new / FIGURES, symlinks=True, copy_function=link_or_copy)
        write_files({new / FIGURES / name: data for name, data in figures.items()})
        write_files({new / name: text for name, text in files.items()})
