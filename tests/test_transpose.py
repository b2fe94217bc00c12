"""The shuffled transpose against NumPy's, at every size around its block."""

import numpy as np

from satcache_env.kernels.transpose import transpose


def test_it_equals_numpys_and_writes_nowhere_else():
    for width in range(1, 19):
        columns = np.arange(width * 60, dtype=np.float32).reshape(width, 60)
        for count in range(61):
            rows, expected = np.full((2, 80, width), -1, np.float32)
            transpose(columns, rows[2 : 2 + count])
            expected[2 : 2 + count] = columns[:, :count].T
            assert np.array_equal(rows, expected), (width, count)
