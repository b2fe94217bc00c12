"""A logarithm that vectorises inside a compiled loop. With Numba's own, a step of soc_video takes a third longer."""

import math

import numpy as np

from satcache_env.kernels.jit import compiled

_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))
_FRACTION_BITS = 23


@compiled
def log(x: np.float32) -> np.float32:
    """The natural logarithm of a normal, positive float32, to within three units in its last place.

    With x = m 2^k and m between √½ and √2, log m = 2 artanh((m − 1) / (m + 1)), of which five terms are enough.
    """
    f = np.float32
    bits = np.float32(x).view(np.int32)
    k = np.int32(bits - _ROOT_HALF) >> _FRACTION_BITS
    m = np.int32(bits - (k << _FRACTION_BITS)).view(np.float32)
    s = (m - f(1)) / (m + f(1))
    square = s * s
    series = f(2) + square * (f(2 / 3) + square * (f(2 / 5) + square * (f(2 / 7) + square * f(2 / 9))))
    return f(np.int32(k)) * f(math.log(2)) + s * series
