"""Percentiles of delay over a whole episode, in memory that does not grow with it."""

import math

import numpy as np

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

_DROPPED_BITS = 13  # of a float32's 23 bits of fraction, which leaves bins that are at most 0.1% wide
_FIRST, _LAST = (int(np.float32(ms).view(np.int32)) >> _DROPPED_BITS for ms in (2.0**-6, 2.0**24))


class DelayHistogram:
    """Delays are counted in bins of 0.1%. A percentile is the mean of the delays in the bin that it falls in."""

    def __init__(self) -> None:
        self.bins = np.zeros((_LAST - _FIRST + 1, 2))  # the count, and the sum

    def add(self, delays_ms: Array) -> None:
        _add(self.bins, delays_ms)

    def percentile(self, percent: float) -> float:
        """The least delay that this share of the requests do not exceed; NaN with no requests."""
        running = self.bins[:, 0].cumsum()
        count, total = self.bins[np.searchsorted(running, running[-1] * percent / 100 - 1e-9)]
        return float(total / count) if count else math.nan


@compiled
def _add(bins: Array, delays_ms: Array) -> None:
    for delay in delays_ms:
        place = min(max(int(np.float32(delay).view(np.int32)) >> _DROPPED_BITS, _FIRST), _LAST) - _FIRST
        bins[place, 0] += 1
        bins[place, 1] += delay
