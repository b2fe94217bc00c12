"""The array type."""

from typing import Any

from numpy.typing import NDArray

from satcache_env.kernels.jit import compiled as compiled  # these two import from here as well
from satcache_env.kernels.jit import index as index

Array = NDArray[Any]
