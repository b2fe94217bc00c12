"""Asking the processor for memory ahead of its use. Without it, steps on large catalogues take a fifth longer."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled, plain_or_compiled

LOOK_AHEAD = 16  # iterations between asking for a row and using it


@intrinsic
def _prefetch(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        int32 = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.inttoptr(arguments[0], cgutils.voidptr_t), int32(0), int32(2), int32(1)])
        return context.get_dummy_value()

    return types.void(types.intp), emit


@compiled
def prefetch_row(table: Array, row: int) -> None:
    """The start, middle and end of a row. Only a hint: it changes no result, and a missing row is harmless."""
    start = table.ctypes.data + row * table.strides[0]
    width = table.strides[0]
    _prefetch(start)
    _prefetch(start + (width >> 1))
    _prefetch(start + width - 1)


@compiled
def prefetch_cell(table: Array, row: int, column: int) -> None:
    _prefetch(table.ctypes.data + row * table.strides[0] + column * table.strides[1])


@compiled
def prefetch_rows(table: Array, rows: Array) -> None:
    """The start of each of these rows. A loop with branches would wait for them one at a time."""
    for row in rows:
        _prefetch(table.ctypes.data + row * table.strides[0])


@plain_or_compiled
def prefetch_at(values: Array, place: Any) -> None:
    """The start and the end of one value, which may be a record. For compiled code alone."""
    start = values.ctypes.data + np.int64(place) * values.strides[0]
    _prefetch(start)
    if values.itemsize > 16:
        _prefetch(start + values.itemsize - 1)
