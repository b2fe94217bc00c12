"""`satcache plot`: from stored folders to the figure that suits them."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from satcache_agents.names import labelled
from satcache_env import SCENARIOS, SatCacheError, SatCacheWarning
from satcache_env.core.settings import typed_path
from satcache_env.errors import unknown
from satcache_env.files.staging import recover
from satcache_env.provenance import refuse_existing, write_files
from satcache_env.registry import find
from satcache_eval.figures import series
from satcache_eval.results.files import SWEEP, Results, SweepResults, read_results
from satcache_eval.results.scores import RUN
from satcache_eval.statistics import few_runs_notes
from satcache_eval.tables.labels import AXIS_LABELS, with_unit

ACROSS_TASKS = ("profile", "aggregate", "improvement")
OF_DELAYS = {"cdf": "Requests (%)", "tail": "Share of requests that took longer"}  # with the label of the upright axis
KINDS = ("bars", "grid", "learning", *OF_DELAYS, "map", *ACROSS_TASKS)
COLUMN_IN = 3.5
PAGE_IN = 7.0
CURVES = "learning_curve.pdf", "learning_curve.png"  # which training and sweeps write by themselves


def plot(
    folders: str | Path | Iterable[str | Path],
    out: str | Path,
    *,
    metric: str | Sequence[str] | None = None,
    kind: str | None = None,
    x: str | None = None,
    at: Mapping[str, Any] | None = None,
    width_in: float | None = None,
    overwrite: bool = False,
    policies: str | Sequence[str] | None = None,
    against: str | None = None,
) -> list[Path]:
    """Draw stored results, with 95% intervals.

    Args:
        folders: Benchmarks, sweeps or training folders. `Label=folder` names one in the figure.
        out: A file that ends in .pdf, .svg or .png.
        metric: A column of the results, by default the scenario's objective. Several give a file each, whose name is
            that of `out` with the metric added.
        kind: "bars", "grid", "learning", "cdf", "tail" or "map"; or across a sweep's tasks, "profile", "aggregate" or
            "improvement". By default a benchmark gets bars, a sweep gets curves against its grid, a suite gets
            performance profiles, and training folders get learning curves.
        x: The axis of a sweep's grid to draw against; by default the first.
        at: Values of a sweep's axes, to draw only those points.
        width_in: The figure's width in inches; by default 3.5, or 7 for a map or the curves of several tasks.
        overwrite: Whether to replace files that exist.
        policies: Those that get a map; by default all.
        against: A policy whose figures are subtracted in each map.

    Returns:
        The files that were written.
    """
    path = typed_path(out)
    given = [folders] if isinstance(folders, str | Path) else list(folders)
    named = [(label if spec != one else "", typed_path(spec)) for one in given for label, spec in [labelled(one)]]
    if path.suffix.lower() not in (".pdf", ".svg", ".png"):
        raise SatCacheError(f"{path} must end in .pdf, .svg or .png")
    if kind not in (None, *KINDS):
        raise unknown("kind of plot", str(kind), KINDS)
    if (policies or against) and kind != "map":
        raise SatCacheError("--policies and --against are for --kind map")
    if not named or not (width_in is None or (isinstance(width_in, int | float) and 2 <= width_in <= 20)):
        raise SatCacheError("name at least one folder, and a width from 2 to 20 inches")
    distinct = {(label, folder.resolve()): (label, folder) for label, folder in named}  # twice is not two runs
    sources = [(label, folder, _open(folder, at or {})) for label, folder in distinct.values()]
    _refuse_shared_labels(sources)
    kind = kind or _usual_kind(sources[0][2])
    have_tasks = [isinstance(one, SweepResults) and one.has_tasks for _, _, one in sources]
    in_panels = kind == "learning" and all(have_tasks)
    width_in = width_in or (PAGE_IN if kind == "map" or in_panels else COLUMN_IN)
    metrics = _names(metric) or ["delay_ms" if kind in OF_DELAYS else _objective(sources[0][2])]
    if (x and kind != "grid") or (kind in OF_DELAYS and metrics != ["delay_ms"]):
        raise SatCacheError("--x is for curves against a sweep's grid, and a cdf or a tail is of delay_ms alone")
    suffix = path.suffix.lower()
    if any(have_tasks) and not (kind in ACROSS_TASKS or in_panels):
        raise SatCacheError(f"a plot of the kind {kind} is of one task; pick it with --at task=NAME")
    if kind in ACROSS_TASKS:
        drawn = {"gap_closed": _draw_across_tasks(sources, kind, _names(metric), width_in, suffix)}
    elif in_panels:
        by_task = _logs_by_task(sources)
        _warn_of_few_runs(logs for _, logs in by_task.values())
        drawn = {name: _draw_panels(by_task, name, width_in, suffix) for name in _names(metric) or [""]}
    elif kind == "learning":
        logs = _logs(sources)
        _warn_of_few_runs([logs])
        drawn = {name: _draw_learning(logs, name, width_in, suffix) for name in metrics}
    elif kind == "map":
        drawn = {name: _draw_map(sources, name, _names(policies), against, width_in, suffix) for name in metrics}
    else:
        drawn = {name: _draw(sources, kind, name, x, width_in, suffix) for name in metrics}
    files = {path.with_stem(f"{path.stem}-{name}") if len(drawn) > 1 else path: data for name, data in drawn.items()}
    for file in files:
        refuse_existing(file, overwrite)
    write_files(files)
    return list(files)


def learning_curves(folder: Path, content: Results | series.Run) -> dict[str, bytes]:
    """The files that training and sweeps write by themselves, by name."""
    sources: list[Source] = [("", folder, content)]
    if isinstance(content, SweepResults) and content.has_tasks:
        by_task = _logs_by_task(sources)
        return {name: _draw_panels(by_task, "", PAGE_IN, Path(name).suffix) for name in CURVES}
    logs = _logs(sources)
    return {name: _draw_learning(logs, _objective(content), COLUMN_IN, Path(name).suffix) for name in CURVES}


def write_learning_curves(folder: Path) -> None:
    write_files({folder / name: data for name, data in learning_curves(folder, _open(folder, {})).items()})


Source = tuple[str, Path, Results | series.Run]  # its label if it was given one, its folder, and its content
Logs = Mapping[str, list[series.Log]]  # the runs of each line


def _names(given: str | Sequence[str] | None) -> list[str]:
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given or ()
    return list(dict.fromkeys(names))


def _open(folder: Path, at: Mapping[str, Any]) -> Results | series.Run:
    recover(folder)
    if (folder / SWEEP).is_file():
        return read_results(folder).at(**at)  # type: ignore[attr-defined]
    if at:
        raise SatCacheError(f"--at picks points of a sweep, and {folder} is not one")
    if (folder / RUN).is_file():
        return read_results(folder)
    if (folder / series.LOG).is_file():
        return series.read_run(folder)
    raise SatCacheError(f"{folder} holds no results; name a folder that benchmark, sweep or train wrote")


def _refuse_shared_labels(sources: list[Source]) -> None:
    """Only training runs can share a line."""
    first: dict[str, Path] = {}
    for label, folder, content in sources:
        name = label or str(folder)
        if isinstance(content, Results) and first.setdefault(name, folder) != folder:
            raise SatCacheError(f"{first[name]} and {folder} both have the label {name!r}; give each its own")


def _usual_kind(content: Results | series.Run) -> str:
    if isinstance(content, series.Run):
        return "learning"
    if isinstance(content, SweepResults) and content.has_tasks:
        return "profile"
    return "grid" if isinstance(content, SweepResults) and content.varied_axes else "bars"


def _objective(content: Results | series.Run) -> str:
    if isinstance(content, Results):
        return content.run["objective"]
    return find(content.scenario).objective if content.scenario in SCENARIOS else "delay_ms"


def _draw(sources: list[Source], kind: str, metric: str, x: str | None, width_in: float, suffix: str) -> bytes:
    from satcache_eval.figures import for_papers  # Matplotlib loads only when there is something to draw

    label = AXIS_LABELS[metric]
    axis = x
    lines: series.Lines = {}
    for given, folder, content in sources:
        if isinstance(content, series.Run):
            raise SatCacheError(f"{folder} is a training folder, which has learning curves alone")
        varied = content.varied_axes if isinstance(content, SweepResults) else []
        if kind == "cdf":
            own = series.delay_cdfs(folder / "requests.parquet")
        elif kind == "tail":
            own = series.delay_tails(folder / "requests.parquet")
        elif kind == "bars":
            own = {name: {0: content.mean(name, metric)} for name in content.ranked()}
        elif isinstance(content, SweepResults) and varied:
            if (axis := content.axis(axis or varied[0])) not in varied:
                raise unknown("axis", axis, varied)
            own = series.against_grid(content, axis, metric)
        else:
            raise SatCacheError(f"{folder} has no grid to draw against; choose --kind bars")
        prefix = f"{given or folder}: " * (len(sources) > 1)
        for name, points in own.items():
            if prefix + name in lines:
                raise SatCacheError(f"two lines would be named {prefix + name!r}; give each folder another label")
            lines[prefix + name] = points
    lines = _with_figures(lines, metric, kind)
    if kind == "bars":
        return for_papers.bars({name: points[0] for name, points in lines.items()}, label, width_in, suffix)
    x_label = "Delay (ms)" if kind in OF_DELAYS else with_unit(str(axis).removeprefix("set."))
    return for_papers.curves(lines, x_label, OF_DELAYS.get(kind, label), width_in, suffix, kind)


def _draw_across_tasks(sources: list[Source], kind: str, metrics: list[str], width_in: float, suffix: str) -> bytes:
    from satcache_eval.reports import task_report
    from satcache_eval.tables import task_tables

    if metrics not in ([], ["gap_closed"]):
        raise SatCacheError(f"a plot of the kind {kind} is of gap_closed alone; leave out --metric")
    sweeps = {}
    for label, folder, content in sources:
        if not isinstance(content, SweepResults):
            raise SatCacheError(f"{folder} is no suite or sweep, so it has no {kind} across tasks")
        sweeps[f"{label or folder}: " * (len(sources) > 1)] = content
        for note in task_tables.notes(content)[1:]:
            warnings.warn(note, SatCacheWarning, stacklevel=3)
    if len({frozenset(one.parts()) for one in sweeps.values()}) > 1:
        raise SatCacheError("these folders have different tasks, so their scores cannot be compared")
    return task_report.draw(sweeps, kind, width_in, suffix)


def _draw_map(
    sources: list[Source], metric: str, policies: list[str], against: str | None, width_in: float, suffix: str
) -> bytes:
    from satcache_eval.figures import maps

    found: dict[str, maps.Dots] = {}
    for label, folder, _ in sources:
        prefix = f"{label or folder}: " if len(sources) > 1 else ""
        found |= {prefix + name: dots for name, dots in maps.by_city(folder, metric).items()}
    credit = "Coastlines: Natural Earth."
    if any(isinstance(one, Results) and not one.run.get("settings", {}).get("cities") for _, _, one in sources):
        credit = f"Cities: GeoNames. {credit}"
    panels = maps.panels(found, policies, against)
    return maps.world_maps(panels, AXIS_LABELS[metric], bool(against), credit, width_in, suffix)


def _draw_learning(logs: Logs, metric: str, width_in: float, suffix: str) -> bytes:
    from satcache_eval.figures import for_papers

    lines = {name: series.learning_curve(own, metric) for name, own in logs.items()}
    lines = _with_figures(lines, metric, "learning")
    return for_papers.curves(lines, "Environment steps", AXIS_LABELS[metric], width_in, suffix, "learning")


def _draw_panels(by_task: Mapping[str, tuple[str, Logs]], metric: str, width_in: float, suffix: str) -> bytes:
    """With no metric, each task shows its own objective. With one, the tasks that lack it are left out.

    So are the untrained actors, which can be so bad that the trained ones would look alike.
    """
    from satcache_eval.figures import for_papers

    panels = {}
    for task, (objective, logs) in by_task.items():
        shown = metric or objective
        trained = {name: [[row for row in log if row["step"]] for log in own] for name, own in logs.items()}
        lines = {name: series.learning_curve(own, shown) for name, own in trained.items() if shown in own[0][-1]}
        if lines:
            panels[task] = AXIS_LABELS[shown], lines
    if not panels:
        raise SatCacheError(f"these folders have no learning curves{f' of {metric}' * bool(metric)}")
    return for_papers.learning_panels(panels, width_in, suffix)


def _warn_of_few_runs(groups: Iterable[Logs]) -> None:
    """One run has no interval at all."""
    runs = ({name: len(own) for name, own in logs.items() if len(own) > 1} for logs in groups)
    for note in dict.fromkeys(note for counts in runs for note in few_runs_notes(counts)):
        warnings.warn(note, SatCacheWarning, stacklevel=3)


def _with_figures(lines: series.Lines, metric: str, kind: str) -> series.Lines:
    """The lines to which the metric applies."""
    kept = {name: points for name, points in lines.items() if not all(math.isnan(v.mean) for v in points.values())}
    if not kept:
        raise SatCacheError(f"these folders have no figures of {metric} for a plot of the kind {kind}")
    return kept


def _logs_by_task(sources: list[Source]) -> dict[str, tuple[str, Logs]]:
    """Each task's objective and runs, from sweeps of several tasks."""
    found: dict[str, tuple[str, Logs]] = {}
    for label, folder, content in sources:
        assert isinstance(content, SweepResults)
        prefix = f"{label or folder}: " * (len(sources) > 1)
        for task, part in content.parts().items():
            objective, earlier = found.get(task, (_objective(part), {}))
            own = {prefix + name: runs for name, runs in _logs([("", folder, part)]).items()}
            found[task] = objective, {**earlier, **own}
    return found


def _logs(sources: list[Source]) -> Logs:
    """Runs that share a label, or that differ only in their seed, make one line."""
    groups: dict[str, list[series.Log]] = defaultdict(list)
    names: dict[str, str] = {}
    recipes: dict[str, str] = {}
    for label, folder, content in sources:
        if isinstance(content, SweepResults):
            for name, log in series.logs_in(content):
                groups[f"{label or folder}: " * (len(sources) > 1) + name].append(log)
        elif isinstance(content, series.Run):
            name = label or names.setdefault(content.recipe, str(folder) if content.agent in groups else content.agent)
            groups[name].append(content.log)
            if recipes.setdefault(name, content.recipe) != content.recipe:
                message = f"the line {name} is a mean of runs that differ in more than their seed"
                warnings.warn(f"{message}; give each kind of run its own label", SatCacheWarning, stacklevel=3)
        else:
            raise SatCacheError(f"{folder} is a benchmark, which has no learning curves")
    return groups
