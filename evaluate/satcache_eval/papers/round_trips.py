"""leo_cdn's round trips to the PoP, by country, against measured ones. The predictions are the simulator's delays."""

import math
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from satcache_agents.names import registered
from satcache_env import Array, SatCacheError, SatCacheWarning, Task
from satcache_env.readers import NETWORK_FILES, Measurements, comparable
from satcache_env.registry import quiet_task
from satcache_eval.figures.for_reports import PALETTE, shortened
from satcache_eval.results.scores import REPORT
from satcache_eval.rollout import prepare, rollout
from satcache_eval.runner.processes import run_jobs
from satcache_eval.statistics import estimate
from satcache_eval.tables.formats import aligned

SCENARIO = "leo_cdn"
PRESET = "starlink_full"
PINGS = {  # a request that nothing caches or holds up, and that turns round at the PoP
    "capacity_items": 0,
    "pop_cache_items": 0,
    "origin_ms": 0,
    "queueing_ms": 0,
    "routing": "nearest",
    # All towns ask alike, every half hour for half a day.
    "population_power": 0,
    "daily_swing": 0,
    "slot_s": 1800,
    "max_cycles": 24,
    "warmup_share": 0,
    "requests_per_slot": 10_000,
    "items": 1000,
}
METHOD = (
    "A prediction is the median round trip to the PoP, with no queueing, over a country's towns, the satellites in "
    "view, and the moments of {seeds} episodes. Brackets are a 95% bootstrap interval over countries."
)
FEWEST_COUNTRIES = 3
NAMED = 6  # of the countries with the largest errors, in the plot
HEADER = ["country", "measured (ms)", "predicted (ms)", "error (ms)"]


class RoundTrips(NamedTuple):
    """What `reproduce` returns for leo_cdn. Each array is [country], and the largest error comes first."""

    folder: Path
    countries: list[str]
    measured_ms: Array
    predicted_ms: Array
    fixed_ms: float  # `radio_ms` plus `feeder_ms`, which every prediction includes

    @property
    def errors_ms(self) -> Array:
        return self.predicted_ms - self.measured_ms

    def figures(self) -> dict[str, float | None]:
        """The rank correlation is None if either side is the same in all countries."""
        varies = np.ptp(self.measured_ms) > 0 and np.ptp(self.predicted_ms) > 0
        return {
            "countries": len(self.countries),
            "mean_error_ms": float(abs(self.errors_ms).mean()),
            "median_error_ms": float(np.median(abs(self.errors_ms))),
            "rank_correlation": float(stats.spearmanr(self.predicted_ms, self.measured_ms)[0]) if varies else None,
            "one_delay_mean_error_ms": float(abs(self.measured_ms - np.median(self.measured_ms)).mean()),
            "best_fixed_ms": self.fixed_ms - float(np.median(self.errors_ms)),
        }

    def rows(self) -> list[dict[str, Any]]:
        columns = self.countries, self.measured_ms.tolist(), self.predicted_ms.tolist(), self.errors_ms.tolist()
        keys = "country", "measured_ms", "predicted_ms", "error_ms"
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def cells(self) -> list[list[str]]:
        return [
            [row["country"], f"{row['measured_ms']:.1f}", f"{row['predicted_ms']:.1f}", f"{row['error_ms']:+.1f}"]
            for row in self.rows()
        ]

    def findings(self) -> list[str]:
        figures = self.figures()
        correlation = "not defined" if figures["rank_correlation"] is None else f"{figures['rank_correlation']:.2f}"
        return [
            f"Over {len(self.countries)} countries the mean error is {estimate(abs(self.errors_ms)).text('.1f')} ms, "
            f"the median error is {figures['median_error_ms']:.1f} ms, and the rank correlation is {correlation}.",
            f"The same delay for every country would have a mean error of {figures['one_delay_mean_error_ms']:.1f} ms.",
            f"radio_ms and feeder_ms add up to {self.fixed_ms:.1f} ms, and {figures['best_fixed_ms']:.1f} ms would "
            "fit these measurements best.",
            "The preset's sum was fitted to Starlink's round trips of October 2025, so only other data test it.",
        ]

    def text(self) -> str:
        return "\n".join(
            [aligned([HEADER, *self.cells()], 1), "", *self.findings(), "", f"Report: {self.folder / REPORT}"]
        )


def pinging_task(measurements: Measurements, given: Mapping[str, Any]) -> Task:
    """It gives the warnings about the input."""
    files = {setting: path for setting, path in measurements.files.items() if setting not in given}
    task = quiet_task(SCENARIO, PRESET, PINGS | files | dict(given))
    task.warn_of_idle(given)
    for setting, name in NETWORK_FILES.items():
        if getattr(task.settings, setting) is None:
            message = f"the measurements come with no {name}, so the {setting} are those of the preset {PRESET}"
            warnings.warn(
                f"{message}, and not the real ones; add it, or --set {setting}=FILE", SatCacheWarning, stacklevel=2
            )
    cities = task.world().unwrapped.city_table
    assert cities
    inhabited = set(map(comparable, cities.country))
    if sum(comparable(country) in inhabited for country in measurements.median_ms) < FEWEST_COUNTRIES:
        raise SatCacheError(
            f"fewer than {FEWEST_COUNTRIES} countries of {measurements.path} have a town that the shells reach; "
            f"list their towns in {NETWORK_FILES['cities']}, with the same names in its column country"
        )
    return task


def predict(
    task: Task, measurements: Measurements, folder: Path, seeds: int, jobs: int | None, progress: bool
) -> RoundTrips:
    """A country's prediction is the median over its towns, the satellites in view, and the moments of all seeds."""
    episodes = run_jobs([partial(_ping, task, seed) for seed in range(seeds)], jobs, SCENARIO, progress)
    predicted_ms = {}
    for country in measurements.median_ms:
        delays = [episode[comparable(country)] for episode in episodes if comparable(country) in episode]
        if delays:
            predicted_ms[country] = float(np.median(np.concatenate(delays)))
    if missing := [country for country in measurements.median_ms if country not in predicted_ms]:
        message = f"no town of {', '.join(missing)} reached a PoP, so {len(missing)} of the measurements are left out"
        if len(predicted_ms) < FEWEST_COUNTRIES:
            raise SatCacheError(f"{message}, and too few remain; check the towns, the orbits and the gateways")
        warnings.warn(message, SatCacheWarning, stacklevel=2)
    countries = sorted(predicted_ms, key=lambda country: -abs(predicted_ms[country] - measurements.median_ms[country]))
    settings = task.settings.model_dump()
    return RoundTrips(
        folder=folder,
        countries=countries,
        measured_ms=np.array([measurements.median_ms[country] for country in countries]),
        predicted_ms=np.array([predicted_ms[country] for country in countries]),
        fixed_ms=settings["radio_ms"] + settings["feeder_ms"],
    )


def scatter(found: RoundTrips) -> Figure:
    figure = Figure(figsize=(5, 5), layout="constrained")
    axes = figure.subplots()
    most_ms = 1.08 * max(found.measured_ms.max(), found.predicted_ms.max())
    axes.plot([0, most_ms], [0, most_ms], color="#555555", linestyle=":", linewidth=1)
    axes.scatter(found.measured_ms, found.predicted_ms, s=16, color=PALETTE[0], alpha=0.8, linewidths=0)
    labels: dict[tuple[float, float], list[str]] = {}
    for row in found.rows()[:NAMED]:
        place = row["measured_ms"], row["predicted_ms"]
        shared = next((other for other in labels if math.dist(place, other) < 0.015 * most_ms), place)
        labels.setdefault(shared, []).append(shortened(row["country"]))
    for place, names in labels.items():
        axes.annotate(", ".join(names), place, (5, -3), textcoords="offset points", fontsize=8, parse_math=False)
    axes.set(xlim=(0, most_ms), ylim=(0, most_ms), aspect="equal", axisbelow=True)
    axes.set_xlabel("Measured median round trip (ms)")
    axes.set_ylabel("Predicted median round trip (ms)")
    axes.grid(color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _ping(task: Task, seed: int) -> dict[str, Array]:
    """By country, the delays of one episode. A request with no path is lost, as a ping would be."""
    world, policy = prepare(task, registered("no_cache", SCENARIO))
    inner = world.unwrapped
    cities = []
    delays_ms = []

    def note(rewards: Array) -> None:
        located = inner.located_requests()
        cities.append(located.city[~located.unreachable])
        delays_ms.append(inner.outcomes().delay_ms[~located.unreachable])

    rollout(world, policy, seed, note)
    assert inner.city_table
    names, country_of_city = np.unique(list(map(comparable, inner.city_table.country)), return_inverse=True)
    country = country_of_city[np.concatenate(cities)]
    delay_ms = np.concatenate(delays_ms)
    return {str(names[number]): delay_ms[country == number] for number in np.unique(country)}
