"""explain.html: the opening sentences, a figure and a table for each way of splitting, and the replay."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from satcache_env.core.outcomes import Causes
from satcache_env.core.painter import FAINT, INK, NEAR, WORST
from satcache_eval.explanation.parts import Part, mean_causes_ms
from satcache_eval.explanation.result import Explanation
from satcache_eval.explanation.sentences import form_of
from satcache_eval.figures.interactive import GRID, Json, as_text, figure, render_interactive
from satcache_eval.replay.curves import Panel, events, mean_ms, stacked, steps_of
from satcache_eval.replay.page import replay_of
from satcache_eval.replay.timeline import Timeline
from satcache_eval.tables.summary import FEW_SEEDS, summarise, title

MOST_BARS = 10
BAR_PX = 30


def page(explanation: Explanation, timelines: Mapping[str, Timeline]) -> str:
    """The timelines are those of the first seed."""
    results = explanation.results
    seeds = results.run["seeds"]
    can_tell = len(seeds) >= FEW_SEEDS
    form = form_of(results.values(explanation.policies[0]).mean())
    split: dict[str, list[Part]] = {}
    for part in explanation.parts:
        if any(part.adds_ms) or part.by != "cause":
            split.setdefault(part.by, []).append(part)
    figures = {f"by-{by}": _bars(parts, can_tell, form) for by, parts in split.items() if by != "time"}
    figures["by-time"] = _over_time(split["time"], explanation, timelines, can_tell)
    replay = None
    if next(iter(timelines.values()))[0].snapshot:
        moving, replay = replay_of(timelines)
        figures |= moving
    return render_interactive(
        "explain.html",
        figures,
        title=title(results),
        policies=explanation.policies,
        sentences=explanation.sentences,
        whole=explanation.difference_ms.text("+" + form),
        can_tell=can_tell,
        few_seeds=FEW_SEEDS,
        most_bars=MOST_BARS,
        tables={by: _table(parts, explanation.policies, can_tell, form) for by, parts in split.items()},
        costs=_costs(explanation, form) if "cause" in split else None,
        summary=summarise(results),
        run=results.run,
        replay=replay,
    )


def _bars(parts: Sequence[Part], can_tell: bool, form: str) -> Json:
    """The largest, in their own order."""
    largest = sorted(parts, key=lambda part: -abs(part.difference_ms.mean))[:MOST_BARS]
    parts = [part for part in parts if part in largest]
    means, errors = _with_intervals([part.difference_ms for part in parts])
    rows = list(range(len(parts)))
    bars = {"type": "bar", "orientation": "h", "x": means, "y": rows, "error_x": errors, "width": 0.62}
    bars |= {"marker": {"color": _colours(parts, can_tell)}, "hoverinfo": "text"}
    bars["hovertext"] = [f"{as_text(part.name)}<br>{part.difference_ms.text('+' + form)} ms" for part in parts]
    labels = [as_text(_shortened(part.name.removeprefix("items "))) for part in parts]
    layout = {
        "height": 56 + BAR_PX * len(parts),
        "xaxis": {"title": {"text": "Difference (ms)"}, "gridcolor": GRID, "automargin": True, "fixedrange": True},
        "yaxis": {
            "tickvals": rows,
            "ticktext": labels,
            "autorange": "reversed",
            "automargin": True,
            "fixedrange": True,
            "showgrid": False,
            "zeroline": False,
        },
    }
    return figure([bars], layout)


def _over_time(
    parts: Sequence[Part], explanation: Explanation, timelines: Mapping[str, Timeline], can_tell: bool
) -> Json:
    """The parts over all seeds. Each seed has its own hours, outages and surges, so those are of the first."""
    first, second = timelines.values()
    account = explanation.accounts[0][0]
    ends = np.array(account.stretch_ends)
    stretch_of = dict(zip(account.by["time"].names, range(len(ends)), strict=False))
    stretches = [stretch_of.get(part.name, min(number, len(ends) - 2)) for number, part in enumerate(parts)]
    means, errors = _with_intervals([part.difference_ms for part in parts])
    middles = (ends[:-1] + ends[1:] + 1) / 2
    bars = {"type": "bar", "x": middles[stretches].tolist(), "y": means, "error_y": errors}
    bars |= {"width": (0.85 * np.diff(ends)[stretches]).tolist(), "marker": {"color": _colours(parts, can_tell)}}
    bars |= {"hovertext": [part.name for part in parts], "hovertemplate": "%{hovertext}: %{y:+.3~r} ms<extra></extra>"}
    later_ms = {moment.step: mean_ms(moment) for moment in second}
    differences = [round(later_ms.get(moment.step, math.nan) - mean_ms(moment), 1) for moment in first]
    line = {"x": steps_of(first), "y": differences, "mode": "lines", "name": "", "line": {"color": INK, "width": 1.2}}
    seed = explanation.results.run["seeds"][0]
    panels = [
        Panel("Each stretch's part, over all seeds (ms)", [bars]),
        Panel(f"The difference on seed {seed} (ms)", [line]),
    ]
    panels += [panel._replace(title=f"{panel.title}, on seed {seed}") for panel in events(first)]
    return figure(*stacked(panels, first))


def _with_intervals(estimates: Sequence[Any]) -> tuple[list[float], Json]:
    means, lows, highs = np.array(estimates).T
    errors = {"array": (highs - means).tolist(), "arrayminus": (means - lows).tolist(), "symmetric": False}
    return means.tolist(), errors | {"color": INK, "thickness": 1, "width": 3}


def _colours(parts: Sequence[Part], can_tell: bool) -> list[str]:
    return [
        FAINT if not (can_tell and part.is_clear) else NEAR if part.difference_ms.mean < 0 else WORST for part in parts
    ]


def _shortened(name: str) -> str:
    return name if len(name) <= 32 else f"{name[:31]}…"


def _table(parts: Sequence[Part], policies: Sequence[str], can_tell: bool, form: str) -> list[list[str]]:
    """With its header first. Only their sources differ in the policies' shares of the requests."""
    by = parts[0].by
    shares = {"cause": [], "source": [f"Requests, {name}" for name in policies]}.get(by, ["Requests"])
    rows = [[by.capitalize(), "", "Difference (ms)", *shares, *(f"Mean delay (ms), {name}" for name in policies)]]
    for part in parts:
        is_noise = can_tell and not part.is_clear and part.difference_ms.mean != 0
        row = [part.name, "noise" if is_noise else "", part.difference_ms.text("+" + form)]
        row += [f"{share:.1%}" for share in part.shares[: len(shares)]]
        rows.append(row + [_figure(part.mean_ms(policy), form) for policy in range(2)])
    return rows


def _costs(explanation: Explanation, form: str) -> list[list[str]]:
    """What the mean delay of a request from each source is made of, under each policy."""
    causes_ms = np.array([mean_causes_ms(own) for own in explanation.accounts])
    occurs = np.nan_to_num(causes_ms).any(axis=(0, 1))
    rows = [["Source", "Policy", *(name.capitalize() for name in np.array(Causes._fields)[occurs]), "All"]]
    for source, by_policy in zip(explanation.accounts[0][0].by["source"].names, causes_ms.swapaxes(0, 1), strict=True):
        for name, own_ms in zip(explanation.policies, by_policy, strict=True):
            if not np.isnan(own_ms).any():
                rows.append([source, name, *(_figure(ms, form) for ms in (*own_ms[occurs], own_ms.sum()))])
    return rows


def _figure(milliseconds: float, form: str) -> str:
    return "–" if math.isnan(milliseconds) else f"{milliseconds:{form}}"
