"""The replay as a page of its own, or as a section of an explanation."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from satcache_env.core.snapshot import Shading, Snapshot
from satcache_eval.figures.interactive import Json, render_interactive
from satcache_eval.replay.curves import POLICY_COLOURS, following_curves, hit_percent, mean_ms, time_of
from satcache_eval.replay.maps import moving_map
from satcache_eval.replay.timeline import Moment, Timeline

GLYPHS = {"circle": "●", "diamond": "◆", "square-open": "□", "triangle-up": "▲", "x": "✖"}


class Replay(NamedTuple):
    figures: dict[str, Json]  # by the id of their element
    section: dict[str, Any]  # for the template


def replay_of(timelines: Mapping[str, Timeline]) -> Replay:
    """The timelines are by policy. Only the moments that all of them have are shown."""
    shared = set.intersection(*({moment.step for moment in moments} for moments in timelines.values()))
    timelines = {name: [one for one in moments if one.step in shared] for name, moments in timelines.items()}
    snapshots = [[one.snapshot for one in moments if one.snapshot] for moments in timelines.values()]
    figures = {f"map-{number}": moving_map(own) for number, own in enumerate(snapshots)}
    figures["curves"] = following_curves(timelines)
    first = snapshots[0][0]
    west, east = first.backdrop.across
    south, north = first.backdrop.up
    moments = next(iter(timelines.values()))
    captions = {"moment": [f"{time_of(moment)}, step {moment.step:,}".lstrip(", ") for moment in moments]}
    captions |= {f"figures-{number}": list(map(_caption, own)) for number, own in enumerate(timelines.values())}
    section = {
        "policies": list(zip(timelines, POLICY_COLOURS, ("solid", "dotted"), strict=False)),
        "captions": captions,
        "moments": len(moments),
        "every": moments[1].step - moments[0].step if len(moments) > 1 else 1,
        "shape": (east - west) / (north - south),
        "legend": _legend(first),
        "shadings": [marks.colour for marks in first.marks if isinstance(marks.colour, Shading)],
        "caption": first.backdrop.caption,
    }
    return Replay(figures, section)


def page(title: str, timelines: Mapping[str, Timeline]) -> str:
    replay = replay_of(timelines)
    return render_interactive("replay.html", replay.figures, title=title, replay=replay.section)


def _caption(moment: Moment) -> str:
    return f"{mean_ms(moment):,.1f} ms, {hit_percent(moment):.0f}% hits" if moment.requests else "no requests"


def _legend(snapshot: Snapshot) -> list[tuple[str, str, str]]:
    """The glyph, the colour and the name of each kind."""
    entries = []
    for marks in reversed(snapshot.marks):
        colour = marks.colour.colours[1] if isinstance(marks.colour, Shading) else marks.colour
        entries.append((GLYPHS.get(marks.symbol, "●"), colour, marks.kind))
    return entries + [("┄" if lines.is_dotted else "―", lines.colour, lines.kind) for lines in snapshot.lines]
