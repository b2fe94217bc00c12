"""A policy's snapshots as a map that moves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from satcache_env import Array
from satcache_env.core.snapshot import Backdrop, Lines, Marks, Shading, Snapshot
from satcache_eval.figures.interactive import Json, as_text, figure


def moving_map(snapshots: Sequence[Snapshot]) -> Json:
    """What is the same in all moments is stored once."""
    first = snapshots[0]
    styles = [_backdrop(first.backdrop), *map(_style_of_lines, first.lines), *map(_style_of_marks, first.marks)]
    frames = [[{}, *map(_lines, one.lines), *map(_marks, one.marks)] for one in snapshots]
    for number, style in enumerate(styles):
        for key, value in list(frames[0][number].items()):
            style[key] = value
            if all(frame[number][key] == value for frame in frames):
                for frame in frames:
                    del frame[number][key]
    hidden = {"visible": False, "constrain": "domain"}
    layout = {
        "xaxis": hidden | {"range": first.backdrop.across},
        "yaxis": hidden | {"range": first.backdrop.up, "scaleanchor": "x"},
        "margin": dict.fromkeys("lrtb", 0),
        "showlegend": False,
        "hovermode": "closest",
        "hoverdistance": 8,
    }
    return figure(styles, layout, frames)


def _backdrop(backdrop: Backdrop) -> Json:
    look = {"fill": "toself", "fillcolor": "#f1eee7", "line": {"color": "#b9b6ae", "width": 0.6}}
    return _strokes(backdrop.areas) | look | {"mode": "lines", "hoverinfo": "skip"}


def _style_of_lines(lines: Lines) -> Json:
    line = {"color": lines.colour, "width": 1.3, "dash": "dot" if lines.is_dotted else "solid"}
    return {"mode": "lines", "line": line, "hoverinfo": "skip"}


def _lines(lines: Lines) -> Json:
    return _strokes(list(np.stack([lines.starts, lines.ends], axis=1)))


def _strokes(strokes: Sequence[Array]) -> Json:
    """Each is [point, 2]. A gap parts one from the next."""
    points = [point for stroke in strokes for point in (*stroke.tolist(), (None, None))]
    return {"x": [x for x, _ in points], "y": [y for _, y in points]}


def _style_of_marks(marks: Marks) -> Json:
    if not marks.has_tooltips:
        return {"mode": "markers", "hoverinfo": "skip"}
    facts = "".join(f"<br>{as_text(label)}: %{{customdata[{number}]}}" for number, label in enumerate(marks.facts))
    return {
        "mode": "markers",
        "name": as_text(marks.kind),
        "text": [as_text(str(name)) for name in marks.names],
        "hovertemplate": f"<b>%{{text}}</b>{facts}<extra></extra>",
    }


def _marks(marks: Marks) -> Json:
    facts = {label: _listed(values) for label, values in marks.facts.items()}
    marker: Json = {"symbol": marks.symbol, "size": _listed(marks.size), "opacity": 0.85}
    if isinstance(marks.colour, Shading):
        fact, most, colours = marks.colour
        scale = list(zip(np.linspace(0, 1, len(colours)).tolist(), colours, strict=True))
        marker |= {"color": facts[fact], "cmin": 0, "cmax": most, "colorscale": scale}
        marker["line"] = {"color": "#222222", "width": 0 if marks.symbol == "circle" else 1}
    else:
        marker["color"] = marks.colour
    x, y = marks.points.T
    by_mark = list(zip(*facts.values(), strict=True)) if marks.has_tooltips else []
    return {"x": _listed(x), "y": _listed(y), "marker": marker, "customdata": by_mark}


def _listed(values: Any) -> Any:
    """As JSON takes them. Whole numbers lose their point, which saves a third of a page."""
    if isinstance(values, list | tuple):
        return [as_text(value) for value in values]
    array = np.asarray(values)
    if np.isnan(array).any():
        return np.where(np.isnan(array), None, array).tolist()  # type: ignore[call-overload]
    return (array.astype(np.int64) if (array == array.round()).all() else array).tolist()
