"""Operations on vectors of a few dozen entries, where the checks around a compiled loop would cost more than
the loop. The rules on padding in `simd` hold here too.
"""

from typing import Any

from llvmlite.ir import VectorType
from numba import types

from ..compiler.vector_ir import I32, Emitter
from .products import intrinsic, procedure

CHAINS = 4  # independent sums


@intrinsic
def mix(_: Any, a: Any, x: Any, b: Any, y: Any, place: Any, value: Any, length: Any, out: Any) -> Any:
    """out = a·x + b·y, except that out[place] = value. b is a number or a vector, and `out` may be x or y."""

    def body(e: Emitter) -> None:
        lanes = VectorType(I32, e.lanes)(list(range(e.lanes)))
        with e.loop(e.number(6), e.lanes) as (offset, _):
            second = e.load(e.pointer(2), offset) if isinstance(b, types.Array) else e.scalar(2)
            product = e.builder.fmul(second, e.load(e.pointer(3), offset))
            total = e.multiply_add(e.scalar(0), e.load(e.pointer(1), offset), product)
            here = e.builder.icmp_signed(
                "==", lanes, e.repeat(e.builder.trunc(e.builder.sub(e.number(4), offset), I32))
            )
            e.store(e.builder.select(here, e.scalar(5), total), e.pointer(7), offset)

    return procedure((a, x, b, y, place, value, length, out), out.dtype, body)


@intrinsic
def symmetric_times(_: Any, matrix: Any, count: Any, vector: Any, out: Any) -> Any:
    """out = matrix · vector, for a symmetric matrix that is zero outside its leading block."""

    def body(e: Emitter) -> None:
        with e.loop(e.number(1), e.lanes) as (offset, _):
            slots = e.accumulators([None] * CHAINS)
            with e.loop(e.number(1), CHAINS) as (start, _):
                for i, slot in enumerate(slots):
                    row = e.plus(start, i)
                    e.accumulate(slot, e.load(e.pointer(0, row), offset), e.broadcast(e.pointer(2), row))
            a, b, c, d = map(e.builder.load, slots)
            e.store(e.builder.fadd(e.builder.fadd(a, b), e.builder.fadd(c, d)), e.pointer(3), offset)

    return procedure((matrix, count, vector, out), out.dtype, body)
