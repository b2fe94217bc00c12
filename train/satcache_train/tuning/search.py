"""The two searches: along each parameter's grid in turn, and CMA-ES. Given the same scores, each repeats exactly."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from satcache_env import Array

Arguments = dict[str, Any]
Scores = Callable[[Sequence[Arguments], range, str], list[float]]  # from candidates, their episodes, and a label
FAILED = 1e30  # what CMA-ES is told of a candidate that could not run


def search_grid(
    grid: Mapping[str, Sequence[Any]], start: Arguments, scores: Scores, episodes: range, rounds: int
) -> Arguments:
    """From the middle of each parameter's values, until a whole round moves none."""
    best = start | {name: values[len(values) // 2] for name, values in grid.items()}
    for number in range(1, rounds + 1):
        before = best
        for name, values in grid.items():
            candidates = [best, *(best | {name: value} for value in values)]
            best = candidates[int(np.argmin(scores(candidates, episodes, f"Round {number}, {name}")))]
        if best == before:
            break
    return best


def search_cma(
    steps: Mapping[str, float], start: Arguments, scores: Scores, episodes: range, generations: int
) -> list[Arguments]:
    """Returns the finalists: the mean over the last quarter of the generations, and the last generation's best.

    The first generation is ranked on `episodes`, and each later one on as many more, so the result fits no one world.
    """
    with warnings.catch_warnings(action="ignore"):  # of plots that it cannot draw
        import cma

    def named(point: Array) -> Arguments:
        moves = zip(steps.items(), point.tolist(), strict=False)
        return start | {name: _rounded(start[name] + step * move, step) for (name, step), move in moves}

    options = {"seed": math.nan, "randn": np.random.RandomState(1).randn, "CMA_mirrors": 0, "verbose": -9}
    search = cma.CMAEvolutionStrategy(np.zeros(max(len(steps), 2)), 1, options)  # it needs two dimensions
    means = [search.mean.copy()]
    for generation in range(1, generations + 1):
        points = search.ask()
        candidates = [named(point) for point in points]
        found = scores(candidates, episodes, f"Generation {generation} of {generations}")
        search.tell(points, [min(score, FAILED) for score in found])
        means.append(search.mean.copy())
        episodes = range(episodes.stop, episodes.stop + len(episodes))
    return [named(np.mean(means[-1 - generations // 4 :], axis=0)), candidates[int(np.argmin(found))]]


def _rounded(value: float, step: float) -> float:
    """To four decimals, or more where the step is small."""
    return round(value, max(4, 2 - math.floor(math.log10(abs(step)))))
