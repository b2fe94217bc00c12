"""Turning columns into rows. A plain loop compiles to scattered stores, which are far slower than these shuffles."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from satcache_env.core.arrays import Array
from satcache_env.kernels.jit import compiled

SIDE = 16


@intrinsic
def _turn_square(typing_context: Any, source: Any, source_step: Any, lines: Any, target: Any, target_step: Any) -> Any:
    """Read SIDE lines of SIDE floats, repeating the last of `lines`, and write their transpose, first line first.

    Addresses and steps are in bytes. Zipping the first half of the lines with the second, four times, transposes them.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (source, source_step, lines, target, target_step), whole = arguments, cgutils.intp_t
        line = ir.VectorType(ir.FloatType(), SIDE)

        def at(address: Any, step: Any, count: Any) -> Any:
            return builder.inttoptr(builder.add(address, builder.mul(step, count)), line.as_pointer())

        last, half = builder.sub(lines, whole(1)), SIDE // 2
        counts = (builder.select(builder.icmp_signed("<", whole(k), last), whole(k), last) for k in range(SIDE))
        square = [builder.load(at(source, source_step, count), align=4) for count in counts]
        order = ir.VectorType(cgutils.int32_t, SIDE)
        zips = [order([start + i // 2 + i % 2 * SIDE for i in range(SIDE)]) for start in (0, half)]
        for _ in range(4):
            square = [builder.shuffle_vector(square[k], square[k + half], one) for k in range(half) for one in zips]
        for k, values in enumerate(square):
            builder.store(values, at(target, target_step, whole(k)), align=4)
        return context.get_dummy_value()

    return types.void(*[types.intp] * 5), emit


@compiled
def transpose(columns: Array, rows: Array) -> None:
    """`rows[:] = columns[:, : len(rows)].T`, for C-ordered float32 arrays."""
    count, width, done = len(rows), len(columns), 0
    while width <= SIDE and (count - done - SIDE + 1) * width >= SIDE:  # each row spills into those written after it
        source, target = columns.ctypes.data + 4 * done, rows.ctypes.data + 4 * width * done
        _turn_square(source, columns.strides[0], width, target, 4 * width)
        done += SIDE
    for row in range(done, count):
        for k in range(width):
            rows[row, k] = columns[k, row]
