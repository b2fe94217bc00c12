"""The figures of a benchmark's report."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from satcache_eval.results import BOUND, Results
from satcache_eval.statistics import Estimate
from satcache_eval.table import ranked

COLOURS = {"local": "#0072b2", "central": "#d55e00", "oracle": "#555555"}
AXIS_LABELS = {"delay_ms": "Mean delay (ms)", "hit_ratio": "Hit ratio", "cost": "Mean cost (no cache = 1)"}


def overview(results: Results) -> Figure:
    """The objective, its paired difference from the reference, and the hit ratio, each with its interval."""
    names, objective, reference = ranked(results), results.run["objective"], results.run["reference"]
    panels = {AXIS_LABELS[objective]: {name: results.mean(name) for name in names}}
    if reference in names:
        label = AXIS_LABELS[objective].replace(" (", f" less {reference}'s, paired (")
        panels[label] = {name: results.difference(name, reference) for name in names}
    panels[AXIS_LABELS["hit_ratio"]] = {name: results.mean(name, "hit_ratio") for name in names}

    figure = Figure(figsize=(11, 1.4 + 0.3 * len(names)), layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True)
    for panel, (label, estimates) in zip(axes, panels.items(), strict=True):
        _dots(panel, estimates, results.policies)
        panel.set_xlabel(label)
    axes[-1].xaxis.set_major_formatter(PercentFormatter(1))
    short = [name if len(name) <= 32 else "…" + name[-31:] for name in names]
    axes[0].set_yticks(range(len(names)), short, parse_math=False)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    kinds = [kind for kind in COLOURS if kind in results.policies.values()]
    marks = [Line2D([], [], color=COLOURS[kind], marker="o", linestyle="") for kind in kinds]
    figure.legend(marks, [f"knows {kind}" for kind in kinds], loc="outside upper center", ncols=3, frameon=False)
    return figure


def _dots(panel: Axes, estimates: Mapping[str, Estimate], knows: Mapping[str, str]) -> None:
    for place, (name, value) in enumerate(estimates.items()):
        colour = COLOURS[knows[name]]
        panel.plot([value.low, value.high], [place, place], color=colour, marker="|")
        panel.plot(value.mean, place, color=colour, marker="o", markersize=4)
    panel.axvline(estimates[BOUND].mean, color=COLOURS["oracle"], linestyle=":", linewidth=1)
    panel.locator_params(axis="x", nbins=5)
    panel.grid(color="#e6e6e6")
    panel.spines[["top", "right"]].set_visible(False)
