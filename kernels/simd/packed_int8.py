"""Products with an 8-bit matrix whose rows are stored in pairs.

Entry [k, i] is an int16 with row 2k in its low byte and row 2k + 1 in its high byte. One instruction then
multiplies both rows by their weights and adds them, which is three times quicker than going through float32.
The rules on padding in `simd` hold here too.
"""

from typing import Any

import numpy as np
from llvmlite.ir import IntType
from numba import types

from ..compiler.decorators import inline
from ..compiler.vector_ir import I32, I64, Emitter
from ..state import Array
from .products import GROUP, intrinsic, procedure


@inline
def set_row(pairs: Array, row: int, values: Array) -> None:
    shift, out = np.int16(8 * (row & 1)), pairs[row >> 1]
    kept = np.int16(~(255 << shift))
    for i in range(values.size):
        out[i] = np.int16(out[i] & kept) | np.int16(np.int16(np.uint8(values[i])) << shift)


@inline
def get_row(pairs: Array, row: int, out: Array) -> None:
    for i in range(out.size):
        out[i] = np.int8(pairs[row >> 1, i] >> (8 * (row & 1)))


@intrinsic
def paired_dots(_: Any, pairs: Any, count: Any, vector: Any, length: Any, out: Any) -> Any:
    """out[i] = row i · vector, which is int16. Past `count`, up to a multiple of 8, `out` is finite."""

    def body(e: Emitter) -> None:
        build, last, eight = (
            e.builder,
            e.builder.ashr(e.plus(e.number(1), -1), I64(1)),
            e.operand([8] * e.lanes),
        )
        with e.loop(e.number(1), GROUP) as (start, _):
            rows = [
                e.pointer(0, e.least(e.plus(build.ashr(start, I64(1)), i), last)) for i in range(GROUP // 2)
            ]
            slots = e.accumulators([None] * GROUP)
            with e.loop(e.number(3), e.lanes) as (offset, _):
                vector = e.load(e.pointer(2), offset)
                for row, low, high in zip(rows, slots[::2], slots[1::2], strict=True):
                    both = e.load(row, offset)
                    e.accumulate(low, build.ashr(build.shl(both, eight), eight), vector)
                    e.accumulate(high, build.ashr(both, eight), vector)
            e.store_totals([build.load(slot) for slot in slots], e.pointer(4), start)

    return procedure((pairs, count, vector, length, out), types.int16, body)


@intrinsic
def paired_combine(_: Any, pairs: Any, first: Any, stop: Any, weights: Any, length: Any, out: Any) -> Any:
    """out = Σ weights[i] · row i, with int16 weights, over rows first to stop − 1."""

    def tile(e: Emitter, start: Any, width: int) -> None:
        build, half = e.builder, e.lanes // 2
        offsets, slots = [I64(i * half) for i in range(width)], e.accumulators([None] * width)
        with e.loop(e.number(2), 2, build.and_(e.number(1), I64(-2))) as (index, _):
            row = e.at(e.pointer(0, build.ashr(index, I64(1))), start)
            two = build.load(build.bitcast(e.at(e.pointer(3), index), I32.as_pointer()), align=2)
            low = build.select(build.icmp_signed(">=", index, e.number(1)), I32(0xFFFF), I32(0))
            high = build.select(build.icmp_signed("<", e.plus(index, 1), e.number(2)), I32(-0x10000), I32(0))
            spread = e.repeat(build.and_(two, build.or_(low, high)), half)
            for slot, offset in zip(slots, offsets, strict=True):
                entries = e.load(build.bitcast(e.at(row, offset), IntType(8).as_pointer()), I64(0))
                e.accumulate(slot, entries, build.bitcast(spread, e.operand))
        for slot, offset in zip(slots, offsets, strict=True):
            e.store(build.load(slot), e.at(e.pointer(5), start), offset)

    def body(e: Emitter) -> None:
        done = I64(0)
        for width in (16, 8, 4, 2):
            stop = e.builder.and_(e.number(4), I64(-width * e.lanes // 2))
            with e.loop(stop, width * e.lanes // 2, done) as (start, _):
                tile(e, start, width)
            done = stop

    return procedure((pairs, first, stop, weights, length, out), types.int16, body)
