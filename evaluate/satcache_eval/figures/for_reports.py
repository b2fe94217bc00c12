"""The figures of reports."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from satcache_eval.results.files import Results
from satcache_eval.results.scores import BOUND
from satcache_eval.statistics import Estimate
from satcache_eval.tables.labels import AXIS_LABELS

COLOURS = {"local": "#0072b2", "neighbours": "#009e73", "central": "#d55e00", "oracle": "#555555"}


PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f3c8d", "#8c8c00")


def overview(results: Results) -> Figure:
    """The objective, its paired difference from the reference, and the hit ratio, each with its interval."""
    names = results.ranked()
    objective = results.run["objective"]
    reference = results.run["reference"]
    panels = {AXIS_LABELS[objective]: {name: results.mean(name) for name in names}}
    if reference in names:
        label = AXIS_LABELS[objective].replace(" (", f" less {reference}'s, paired (")
        panels[label] = {name: results.difference(name, reference) for name in names}
    panels[AXIS_LABELS["hit_ratio"]] = {name: results.mean(name, "hit_ratio") for name in names}

    figure = Figure(figsize=(11, 1.4 + 0.3 * len(names)), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True)
    for panel, (label, estimates) in zip(axes, panels.items(), strict=True):
        _dots(panel, estimates, results.policies)
        panel.set_xlabel(label, parse_math=False)
    axes[-1].xaxis.set_major_formatter(PercentFormatter(1))
    short = [shortened(name) for name in names]
    axes[0].set_yticks(range(len(names)), short, parse_math=False)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    kinds = [kind for kind in COLOURS if kind in results.policies.values()]
    marks = [Line2D([], [], color=COLOURS[kind], marker="o", linestyle="") for kind in kinds]
    figure.legend(marks, [f"knows {kind}" for kind in kinds], loc="outside upper center", ncols=4, frameon=False)
    return figure


def _dots(panel: Axes, estimates: Mapping[str, Estimate], knows: Mapping[str, str]) -> None:
    for place, (name, value) in enumerate(estimates.items()):
        colour = COLOURS[knows[name]]
        panel.plot([value.low, value.high], [place, place], color=colour, marker="|")
        panel.plot(value.mean, place, color=colour, marker="o", markersize=4)
    if BOUND in estimates:
        panel.axvline(estimates[BOUND].mean, color=COLOURS["oracle"], linestyle=":", linewidth=1)
    panel.locator_params(axis="x", nbins=5)
    panel.grid(color="#e6e6e6")
    panel.spines[["top", "right"]].set_visible(False)


class Chart(NamedTuple):
    label: str  # of the y axis; shares are shown as percentages if it ends in (%)
    lines: Mapping[str, Mapping[Any, Estimate]]  # by name, then by x
    log: bool = False


def line_chart(title: str, x_label: str, charts: Sequence[Chart], joined: bool = True) -> Figure:
    """Panels side by side, with a bar for each interval. A name keeps its colour across them."""
    figure = Figure(figsize=(2 + 4.2 * len(charts), 3.8), layout="constrained")
    names = list(dict.fromkeys(name for chart in charts for name in chart.lines))
    styles = dict(zip(names, zip(cycle(PALETTE), cycle("osD^vP<X>")), strict=False)) | {BOUND: ("#333333", "")}
    handles = {}
    for panel, chart in zip(figure.subplots(1, len(charts), squeeze=False)[0], charts, strict=True):
        for name, points in chart.lines.items():
            colour, marker = styles[name]
            xs = [x.replace("$", r"\$") if isinstance(x, str) else x for x in points]
            means, lows, highs = zip(*points.values(), strict=True)
            dashes = ":" if name == BOUND else "-" if joined else ""
            (handles[name],) = panel.plot(xs, means, color=colour, marker=marker, markersize=4, linestyle=dashes)
            panel.vlines(xs, lows, highs, color=colour, linewidth=1)
        panel.set_xlabel(x_label, parse_math=False)
        panel.set_ylabel(chart.label)
        if not joined:
            panel.tick_params(axis="x", labelrotation=30)
        if all(isinstance(x, int) for points in chart.lines.values() for x in points):
            panel.locator_params(axis="x", integer=True, nbins=6)
        if chart.log:
            panel.set_yscale("log")
        if chart.label.endswith("(%)"):
            panel.yaxis.set_major_formatter(lambda value, _: f"{100 * value:.4g}")
        panel.grid(color="#e6e6e6")
        panel.spines[["top", "right"]].set_visible(False)
    figure.suptitle(title, parse_math=False)
    add_legend(figure, handles, loc="outside right center")
    return figure


def add_legend(figure: Figure, handles: Mapping[str, Any], **placing: Any) -> None:
    """Matplotlib would hide a name that starts with _, and read one with $ as a formula."""
    legend = figure.legend(list(handles.values()), ["name"] * len(handles), frameon=False, **placing)
    for text, name in zip(legend.get_texts(), handles, strict=True):
        text.set(text=shortened(name, 48), parse_math=False)


def shortened(name: str, most: int = 32) -> str:
    return name if len(name) <= most else "…" + name[1 - most :]
