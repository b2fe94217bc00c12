"""The vectorised logarithm against NumPy's in double precision."""

import numpy as np
from numba import njit

from satcache_env.kernels.logarithm import log


@njit
def logs(values):
    out = np.empty_like(values)
    for i in range(len(values)):
        out[i] = log(values[i])
    return out


def test_it_is_within_three_units_in_the_last_place():
    least, half, two, most = np.array([np.finfo("f4").tiny, 0.5, 2, np.finfo("f4").max], "f4").view("i4")
    bits = np.concatenate([np.arange(least, most, 4099), np.arange(half, two, 17), [most]])
    values = bits.astype(np.int32).view(np.float32)
    exact = np.log(values.astype(float))
    assert (abs(logs(values) - exact) <= 3 * np.spacing(abs(exact).astype(np.float32))).all()


def test_that_of_one_is_exactly_zero():
    assert logs(np.ones(1, np.float32)) == 0  # so an item that nobody has asked for has a feature of 0
