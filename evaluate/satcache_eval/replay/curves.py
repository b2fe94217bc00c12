"""Panels over the steps of an episode, one above the other."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from satcache_env.core.painter import FAR, INK, NEARBY
from satcache_eval.figures.interactive import GRID, Json, as_text, figure
from satcache_eval.replay.timeline import Moment, Timeline

POLICY_COLOURS = NEARBY, FAR
CURVE_PX = 130
EVENT_PX = 36
TITLE_PX = 30
AXIS_PX = 62
TICKS = 5


class Panel(NamedTuple):
    title: str
    traces: list[Json]
    height_px: int = CURVE_PX


def following_curves(timelines: Mapping[str, Timeline]) -> Json:
    """Each policy's delay and hit ratio, over the outages and surges, with a line at the place of the slider."""
    first = next(iter(timelines.values()))
    delays = []
    hit_ratios = []
    for (name, moments), colour, dash in zip(timelines.items(), POLICY_COLOURS, ("solid", "dot"), strict=False):
        look = {"x": steps_of(moments), "mode": "lines", "name": as_text(name), "line": {"color": colour, "dash": dash}}
        delays.append(look | {"y": [mean_ms(moment) for moment in moments]})
        hit_ratios.append(look | {"y": [hit_percent(moment) for moment in moments]})
    traces, layout = stacked(
        [Panel("Mean delay (ms)", delays), Panel("Hit ratio (%)", hit_ratios), *events(first)], first
    )
    cursor = {"y": [0, 1], "yaxis": "y", "mode": "lines", "line": {"color": INK, "width": 1.5}, "hoverinfo": "skip"}
    layout["yaxis"] = {"domain": [0, 1], "range": [0, 1], "visible": False, "fixedrange": True}
    frames = [[*([{}] * len(traces)), {"x": [moment.step] * 2}] for moment in first]
    return figure([*traces, cursor | frames[0][-1]], layout, frames)


def events(moments: Timeline) -> list[Panel]:
    """A panel for each kind of outage or surge."""
    rows = [moment.circumstances.events for moment in moments if moment.circumstances]
    look = {
        "x": steps_of(moments),
        "mode": "lines",
        "fill": "tozeroy",
        "line": {"color": "#777777", "width": 1, "shape": "vh"},
    }
    panels = []
    for name in rows[0] if rows else ():
        values = [round(row[name], 2) for row in rows]
        if any(values):
            panels.append(Panel(name, [look | {"y": values, "name": as_text(name)}], EVENT_PX))
    return panels


def stacked(panels: Sequence[Panel], moments: Timeline) -> tuple[list[Json], Json]:
    """The traces and the layout. The panels' axes are numbered from 2."""
    height_px = sum(TITLE_PX + panel.height_px for panel in panels)
    layout: Json = {"height": height_px + AXIS_PX, "showlegend": False, "hovermode": "x", "annotations": []}
    layout["margin"] = {"l": 48, "r": 20, "t": 0, "b": AXIS_PX}
    layout["xaxis"] = _time_axis(moments) | {"anchor": f"y{len(panels) + 1}"}
    traces = []
    top_px = height_px
    for number, panel in enumerate(panels, 2):
        top_px -= TITLE_PX
        domain = [(top_px - panel.height_px) / height_px, top_px / height_px]
        top_px -= panel.height_px
        ticks = 5 if panel.height_px == CURVE_PX else 2
        layout[f"yaxis{number}"] = {"domain": domain, "gridcolor": GRID, "nticks": ticks, "fixedrange": True}
        place = {"x": 0, "y": domain[1], "xref": "paper", "yref": "paper", "xanchor": "left", "yanchor": "bottom"}
        layout["annotations"].append(place | {"text": as_text(panel.title), "showarrow": False})
        traces += [trace | {"yaxis": f"y{number}"} for trace in panel.traces]
    return traces, layout


def _time_axis(moments: Timeline) -> Json:
    axis: Json = {"showgrid": False, "zeroline": False, "ticks": "outside", "title": {"text": "Step"}}
    if circumstances := moments[0].circumstances:
        marked = [moments[number] for number in np.unique(np.linspace(0, len(moments) - 1, TICKS).astype(int))]
        axis["title"] = {"text": as_text(f"{circumstances.clock}, and step")}
        axis["tickvals"] = steps_of(marked)
        axis["ticktext"] = [f"{time_of(moment)}<br>{moment.step}" for moment in marked]
    return axis


def time_of(moment: Moment) -> str:
    if not moment.circumstances:
        return ""
    hours, minutes = divmod(int(60 * moment.circumstances.hour + 1e-6), 60)
    return f"{hours:02}:{minutes:02}"


def steps_of(moments: Timeline) -> list[int]:
    return [moment.step for moment in moments]


def mean_ms(moment: Moment) -> float:
    return round(moment.delay_ms / (moment.requests or math.nan), 1)


def hit_percent(moment: Moment) -> float:
    return round(100 * moment.hits / (moment.requests or math.nan), 1)
