"""The array type, and the one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with Numba on the first call, and keep the result on disk."""
    from numba import njit  # here, so that importing the array type stays quick

    return njit(cache=True, nogil=True, error_model="numpy")(function)
