"""A metric by city on the world map, from a benchmark's cities.parquet."""

import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from satcache_env import SatCacheError
from satcache_env.errors import unknown
from satcache_env.orbits import chart
from satcache_eval.figures.for_papers import STYLE, saved
from satcache_eval.figures.for_reports import shortened
from satcache_eval.runner.recording import CITY_METRICS, batches

CITIES = "cities.parquet"
CLIPPED = 0.02  # the share of cities that may lie beyond each end of the colour scale


class Dot(NamedTuple):
    requests: float  # in an episode
    value: float


Dots = dict[tuple[float, float], Dot]  # by longitude and latitude


def by_city(folder: Path, metric: str) -> dict[str, Dots]:
    """For each policy, the mean over the requests of all seeds."""
    if not (folder / CITIES).is_file():
        raise SatCacheError(f"{folder} holds no {CITIES}; benchmark leo_cdn with --record cities")
    if metric not in ("requests", *CITY_METRICS):
        raise unknown("metric by city", metric, ("requests", *CITY_METRICS))
    columns = list(dict.fromkeys(["policy", "seed", "longitude", "latitude", "requests", metric]))
    requests: dict[str, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
    totals: dict[str, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
    seeds = set()
    for batch in batches(folder / CITIES, columns):
        for row in batch.to_pylist():
            if None in row.values() or row["requests"] <= 0 or not math.isfinite(row[metric]):
                raise SatCacheError(f"{folder / CITIES} has a row with no requests or an empty cell; record it again")
            place = row["longitude"], row["latitude"]
            requests[row["policy"]][place] += row["requests"]
            totals[row["policy"]][place] += row["requests"] * row[metric]
            seeds.add(row["seed"])
    if not seeds:
        raise SatCacheError(f"{folder / CITIES} has no rows; record it again")
    maps: dict[str, Dots] = defaultdict(dict)
    for policy, own in requests.items():
        for place, count in own.items():
            value = count / len(seeds) if metric == "requests" else totals[policy][place] / count
            maps[policy][place] = Dot(count / len(seeds), value)
    return dict(maps)


def panels(maps: Mapping[str, Dots], policies: list[str], against: str | None) -> dict[str, Dots]:
    """By title: the map of each of these policies, or else of all, less that of the policy `against`."""
    for name in filter(None, [*policies, against]):
        if name not in maps:
            raise unknown("policy in these results", name, maps)
    shown = policies or [name for name in maps if name != against]
    if against is None:
        return {name: maps[name] for name in shown}
    differences = {}
    for name in shown:
        shared = {place: dot for place, dot in maps[name].items() if place in maps[against]}
        if shared:
            less = {place: Dot(dot.requests, dot.value - maps[against][place].value) for place, dot in shared.items()}
            differences[f"{name} less {against}"] = less
    if not shown or len(differences) < len(set(shown)):
        raise SatCacheError(f"a difference needs another policy that ran on the cities of {against}")
    return differences


@matplotlib.rc_context(STYLE)
def world_maps(
    maps: Mapping[str, Dots], label: str, is_difference: bool, credit: str, width_in: float, suffix: str
) -> bytes:
    """A panel for each, on one colour scale. A dot's area follows the city's requests."""
    factor = 100 if label.endswith("(%)") else 1
    if is_difference:
        label = f"Difference in {label[0].lower()}{label[1:]}".replace("(%)", "(points)")
    scale, extend = _scale(
        factor * np.array([dot.value for dots in maps.values() for dot in dots.values()]), is_difference
    )
    most_requests = max(dot.requests for dots in maps.values() for dot in dots.values())
    columns = 1 if len(maps) <= 2 else 2
    rows = math.ceil(len(maps) / columns)
    panel_in = width_in / columns
    figure = Figure(figsize=(width_in, 0.6 + rows * (0.39 * panel_in + 0.25)), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False).ravel()
    for axes in grid[len(maps) :]:
        axes.set_visible(False)
    for axes, (title, dots) in zip(grid, maps.items(), strict=False):
        chart.world_map(axes, south=-60, north=80)
        axes.set(xticks=[], yticks=[], aspect="equal")
        axes.spines[:].set_visible(True)
        axes.set_title(shortened(title, int(13 * panel_in)), loc="left", fontsize=8, parse_math=False)
        longitude, latitude = np.array(list(dots)).T
        requests, values = np.array(list(dots.values())).T
        order = np.argsort(-requests)  # so that no large dot hides a small one
        areas = (0.06 + 0.9 * requests / most_requests) * panel_in**2
        shown = axes.scatter(
            (longitude[order] + 180) % 360 - 180,
            latitude[order],
            s=areas[order],
            c=factor * values[order],
            norm=scale,
            cmap="RdBu_r" if is_difference else "viridis_r",
            edgecolors="#444444",
            linewidths=0.15,
            zorder=2,
        )
    grid[len(maps) - 1].text(178, -57, credit, ha="right", fontsize=5, color="#666666")
    bar = figure.colorbar(shown, ax=grid.tolist(), location="bottom", shrink=0.6, aspect=35, pad=0.02, extend=extend)
    bar.set_label(label, parse_math=False)
    return saved(figure, suffix)


def _scale(values: np.ndarray, is_difference: bool) -> tuple[Normalize, str]:
    """The colour scale, which for a difference is centred on zero, and the ends at which it cuts values off."""
    low, high = np.quantile(values, [CLIPPED, 1 - CLIPPED], method="nearest")
    if is_difference:
        high = max(abs(low), abs(high)) or 1
        low = -high
    ends = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}
    return Normalize(low, high), ends[bool(values.min() < low), bool(values.max() > high)]
