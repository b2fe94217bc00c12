"""Percentiles of delay over a whole episode, in memory that does not grow with it."""

import math

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

PERCENTS = 50, 95, 99
_DROPPED_BITS = 13  # of a float32's 23 bits of fraction, which leaves bins that are at most 0.1% wide
_FIRST, _LAST = (int(np.float32(ms).view(np.int32)) >> _DROPPED_BITS for ms in (2.0**-6, 2.0**24))


class DelayHistogram:
    """Delays are counted in bins of 0.1%. A percentile is the mean of the delays in the bin that it falls in."""

    def __init__(self) -> None:
        self.bins = np.zeros((_LAST - _FIRST + 1, 2))  # the count, and the sum

    def add(self, delays_ms: Array) -> "DelayHistogram":
        _add(self.bins, delays_ms)
        return self

    def metrics(self) -> dict[str, float]:
        return {f"delay_p{percent}_ms": self.percentile(percent) for percent in PERCENTS}

    def shares_within(self, delays_ms: Array) -> Array:
        """The share of the requests that took at most each of these delays, to the width of a bin."""
        places = (np.asarray(delays_ms, np.float32).view(np.int32) >> _DROPPED_BITS).clip(_FIRST, _LAST) - _FIRST
        return self.bins[:, 0].cumsum()[places] / self.bins[:, 0].sum()

    def percentile(self, percent: float) -> float:
        """The least delay that this share of the requests do not exceed; NaN with no requests."""
        running = self.bins[:, 0].cumsum()
        count, total = self.bins[np.searchsorted(running, running[-1] * percent / 100 - 1e-9)]
        return float(total / count) if count else math.nan


def percentiles_of(delays_ms: Array, counts: Array) -> dict[str, float]:
    """`DelayHistogram.metrics`, where only a few delays occur, each so many times."""
    order = np.argsort(delays_ms)
    running = counts[order].cumsum()
    found = delays_ms[order][np.searchsorted(running, running[-1] * np.array(PERCENTS) / 100 - 1e-9)]
    return {
        f"delay_p{percent}_ms": float(ms) if running[-1] else math.nan
        for percent, ms in zip(PERCENTS, found, strict=True)
    }


@compiled
def _add(bins: Array, delays_ms: Array) -> None:
    for delay in delays_ms:
        place = min(max(int(np.float32(delay).view(np.int32)) >> _DROPPED_BITS, _FIRST), _LAST) - _FIRST
        bins[place, 0] += 1
        bins[place, 1] += delay
