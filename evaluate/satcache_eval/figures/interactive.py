"""What the figures of the interactive pages share. They are dictionaries in Plotly's format."""

import html
from collections.abc import Mapping
from typing import Any

from markupsafe import Markup
from plotly.io.json import to_json_plotly
from plotly.offline import get_plotlyjs

from satcache_eval.reports.templates import render_page

Json = dict[str, Any]
GRID = "#e6e6e6"
CONFIG = {"responsive": True, "displayModeBar": False}
LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1a1a1a"},
    "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
    "hoverlabel": {"bgcolor": "white", "bordercolor": "#888888", "font": {"color": "#1a1a1a"}, "align": "left"},
    "plot_bgcolor": "rgba(0,0,0,0)",
    "uirevision": "kept",  # a zoom outlasts a move of the slider
}


def as_text(label: str) -> str:
    """Plotly would take some tags in a label for markup."""
    return html.escape(label, quote=False)


def figure(traces: list[Json], layout: Json, frames: list[list[Json]] | None = None) -> Json:
    """`frames` is [moment][trace]: what takes the place of each trace's own entries at that place of the slider."""
    return {"data": traces, "layout": LAYOUT | layout, "config": CONFIG, "frames": frames}


def render_interactive(template: str, figures: Mapping[str, Json], /, **values: Any) -> str:
    """A page with Plotly inside it, which draws each figure in the element of that id."""
    return render_page(template, plotly=Markup(get_plotlyjs()), figures=Markup(to_json_plotly(figures)), **values)
