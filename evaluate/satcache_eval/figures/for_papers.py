"""Figures for a paper: one column wide, and readable in grey, as each line has its own dashes and marker."""

import io
import math
from collections.abc import Collection, Iterable, Mapping
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from satcache_env.core.fonts import legible
from satcache_eval.figures.for_reports import PALETTE, add_legend, shortened
from satcache_eval.results.scores import BOUND
from satcache_eval.statistics import Estimate

STYLE: Any = {
    **{"font.size": 8, "legend.fontsize": 7.5, "axes.spines.top": False, "axes.spines.right": False},
    **{"axes.grid": True, "axes.axisbelow": True, "grid.color": "#e6e6e6", "axes.formatter.useoffset": False},
    **{"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "satcache", "text.usetex": False},
}
DASHES = ("-", (0, (5, 1.5)), (0, (4, 1.2, 1, 1.2)), (0, (2, 1.2)), (0, (7, 1.5, 1, 1.5, 1, 1.5)))
LEGEND_ROW_IN = 0.16
PANEL_IN = 2.3  # the least width of one task's learning curves
Lines = Mapping[str, Mapping[Any, Estimate]]  # by name, then by x


@matplotlib.rc_context(STYLE)
def bars(estimates: Mapping[str, Estimate], label: str, width_in: float, suffix: str) -> bytes:
    """A bar for each name, from zero, with its interval and its value."""
    figure = Figure(figsize=(width_in, 0.55 + 0.2 * len(estimates)), layout="constrained")
    axes = figure.subplots()
    places = range(len(estimates))
    means, lows, highs = _scaled(estimates, label)
    colours = ["white" if name == BOUND else "#9ecae1" for name in estimates]
    axes.barh(places, means, 0.65, color=colours, edgecolor="#333333", linewidth=0.5)
    axes.plot([lows, highs], [places, places], color="black", linewidth=0.8, marker="|", markersize=4)
    for place, mean, end in zip(places, means, np.fmax(means, highs), strict=True):
        text = f"{mean:,.0f}" if mean >= 1000 else f"{mean:#.3g}".rstrip(".")
        axes.annotate(text, (end, place), (3, 0), textcoords="offset points", va="center", fontsize=7)
    axes.set_yticks(places, [shortened(name, 24) for name in estimates], parse_math=False)
    axes.set_ylim(len(estimates) - 0.5, -0.5)
    axes.margins(x=0.16)
    axes.grid(False, axis="y")
    axes.set_xlabel(label, parse_math=False)
    return saved(figure, suffix)


@matplotlib.rc_context(STYLE)
def intervals(
    panels: Mapping[str, Mapping[str, Estimate]], width_in: float, suffix: str, mark: float | None = None
) -> bytes:
    """Panels side by side, by their labels. Each name has a row, with its interval as a bar. `mark` gets a line."""
    names = list(next(iter(panels.values())))
    figure = Figure(figsize=(width_in, 0.6 + 0.22 * len(names)), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    places = np.arange(len(names))
    for axes, (label, estimates) in zip(row, panels.items(), strict=True):
        means, lows, highs = _scaled(estimates, label)
        axes.barh(places, np.nan_to_num(highs - lows), 0.6, np.fmin(lows, means), color="#9ecae1")
        axes.vlines(means, places - 0.3, places + 0.3, color="black", linewidth=1)
        if mark is not None:
            axes.axvline(mark, color="#555555", linestyle=":", linewidth=0.8)
        axes.use_sticky_edges = False
        axes.locator_params(axis="x", nbins=4)
        axes.grid(False, axis="y")
        axes.set_xlabel(label, parse_math=False)
    row[0].set_yticks(places, [shortened(name, 36) for name in names], parse_math=False)
    row[0].set_ylim(len(names) - 0.5, -0.5)
    return saved(figure, suffix)


@matplotlib.rc_context(STYLE)
def curves(lines: Lines, x_label: str, label: str, width_in: float, suffix: str, kind: str = "grid") -> bytes:
    """Intervals are bars on a `grid`, and bands otherwise. A `cdf` and a `tail` are drawn in steps."""
    columns = _legend_columns(lines, width_in)
    height_in = 0.62 * min(width_in, 4.5) + LEGEND_ROW_IN * math.ceil(len(lines) / columns)
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    axes = figure.subplots()
    handles = _draw_lines(axes, lines, _looks(lines), label, kind)
    axes.set_xlabel(x_label, parse_math=False)
    add_legend(figure, handles, loc="outside upper center", ncols=columns, handlelength=3, columnspacing=1)
    return saved(figure, suffix)


@matplotlib.rc_context(STYLE)
def learning_panels(panels: Mapping[str, tuple[str, Lines]], width_in: float, suffix: str) -> bytes:
    """For each task, the label of its metric and its learning curves. A name has the same look in every panel."""
    looks = _looks(dict.fromkeys(name for _, lines in panels.values() for name in lines))
    legend_columns = _legend_columns(looks, width_in)
    columns = max(min(len(panels), int(width_in / PANEL_IN)), 1)
    rows = math.ceil(len(panels) / columns)
    height_in = 0.85 * PANEL_IN * rows + LEGEND_ROW_IN * math.ceil(len(looks) / legend_columns)
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    handles: dict[str, Any] = {}
    for place, (task, (label, lines)) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        handles |= _draw_lines(axes, lines, looks, label, "learning")
        axes.locator_params(axis="x", nbins=3)
        axes.set_title(shortened(task), fontsize=8, parse_math=False)
        axes.set_xlabel("Environment steps")
        axes.set_xlim(left=0)
    add_legend(figure, handles, loc="outside upper center", ncols=legend_columns, handlelength=3, columnspacing=1)
    return saved(figure, suffix)


def _legend_columns(names: Collection[str], width_in: float) -> int:
    entry_in = 0.5 + 0.06 * min(max(map(len, names)), 48)
    return max(min(len(names), int(width_in / entry_in)), 1)


def _looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """How each name's line is drawn."""
    looks = {}
    styles = zip(cycle(PALETTE), cycle("osD^vP<X>"), cycle(DASHES))
    for number, name in enumerate(names):
        colour, marker, dashes = ("black", "", ":") if name == BOUND else next(styles)
        looks[name] = {"color": colour, "marker": marker, "linestyle": dashes, "linewidth": 1.1, "markersize": 3.5}
        looks[name] |= {"markerfacecolor": "white" if number % 2 else colour, "markeredgewidth": 0.8}
    return looks


def _draw_lines(axes: Axes, lines: Lines, looks: Mapping[str, dict[str, Any]], label: str, kind: str) -> dict[str, Any]:
    """Returns each line's handle, for a legend."""
    in_steps = kind in ("cdf", "tail")
    handles = {}
    for number, (name, points) in enumerate(lines.items()):
        xs = [x.replace("$", r"\$") if isinstance(x, str) else x for x in points]
        means, lows, highs = _scaled(points, label)
        look: dict[str, Any] = looks[name] | ({"markevery": (0.03 * number, 0.15)} if len(xs) > 20 else {})
        colour = look["color"]
        (handles[name],) = axes.plot(xs, means, drawstyle="steps-post" if in_steps else "default", **look)
        if kind == "grid":
            axes.plot([xs, xs], [lows, highs], color=colour, linewidth=0.7, marker="_", markersize=4)
        else:
            axes.fill_between(xs, lows, highs, step="post" if in_steps else None, color=colour, alpha=0.18, lw=0)
    _ticks(axes, {x for points in lines.values() for x in points}, kind)
    axes.set_ylabel(label, parse_math=False)
    return handles


def _ticks(axes: Axes, xs: set[Any], kind: str) -> None:
    if kind == "grid" and not any(isinstance(x, str) for x in xs):
        if len(xs) > 2 and min(xs) > 0 and max(xs) >= 30 * min(xs):
            axes.set_xscale("log")
        elif len(xs) <= 6:
            axes.set_xticks(sorted(xs), [f"{x:,g}" for x in sorted(xs)])
    elif kind == "cdf":
        axes.set_ylim(0, 102)
    elif kind == "tail":
        axes.set_yscale("log")
        axes.set_ylim(top=1.3)
        if min(xs) > 0 and max(xs) >= 30 * min(xs):
            axes.set_xscale("log")
    elif kind == "learning":
        axes.locator_params(axis="x", integer=True, nbins=5)


def _scaled(estimates: Mapping[Any, Estimate], label: str) -> Any:
    return np.array(list(estimates.values()), float).T * (100 if label.endswith("(%)") else 1)


def saved(figure: Figure, suffix: str, dpi: int = 300) -> bytes:
    data = io.BytesIO()
    undated = {".png": {"Software": None}, ".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
    with legible(figure):
        figure.savefig(data, format=suffix[1:], dpi=dpi, metadata=undated[suffix])
    return data.getvalue()
