"""Register-blocked dot products and linear combinations, for use inside kernels.

These are written as explicit vector code because the auto-vectoriser neither keeps many sums in registers
nor sums in a fixed order. They run in whole vectors, without tails or bounds checks, so:

- every array is C-contiguous, with rows padded to a multiple of `PAD` entries (`SMALL_PAD` for float64);
- past `length`, one factor of each product is zero and the other is finite.

`rows` is an int32 array that picks rows of `matrix`, or None for its first `count` rows.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any

from llvmlite.ir import VectorType
from numba import extending, types

from ..compiler.vector_ir import I32, I64, Emitter

PAD, SMALL_PAD = 32, 8
GROUP = 8  # independent sums: enough to hide the latency of a multiply-add
FIVE_PAIRS = (*combinations(range(5), 2), *((row, 5) for row in range(5)))


def intrinsic(define: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's decorator, typed without the first argument, which callers do not pass."""
    return extending.intrinsic(define)


def procedure(arguments: tuple[Any, ...], dtype: Any, body: Callable[[Emitter], None]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        body(Emitter(context, builder, signature, values, dtype))
        return context.get_dummy_value()

    return types.none(*arguments), generate


def _grouped_dots(e: Emitter, vectors: list[int], length: int, outs: list[int]) -> None:
    count = e.number(2)
    last = e.plus(count, -1)
    pairs = [(row, GROUP + vector) for vector in range(len(vectors)) for row in range(GROUP)]
    with e.loop(count, GROUP) as (start, _):
        rows = [e.row(0, 1, e.least(e.plus(start, i), last)) for i in range(GROUP)]
        sums = e.products(rows + [e.pointer(vector) for vector in vectors], pairs, e.number(length))
        for index, out in enumerate(outs):
            e.store_totals(sums[index * GROUP : (index + 1) * GROUP], e.pointer(out), start)
    for out in outs:
        with e.loop(e.builder.and_(e.plus(count, GROUP - 1), I64(-GROUP)), 1, count) as (index, _):
            e.builder.store(e.pointer(out).type.pointee(0), e.at(e.pointer(out), index))


@intrinsic
def dots(_: Any, matrix: Any, rows: Any, count: Any, vector: Any, length: Any, out: Any) -> Any:
    """out[i] = matrix[rows[i]] · vector, in the vector's type; `out` is zeroed up to a multiple of 8."""
    arguments = (matrix, rows, count, vector, length, out)
    return procedure(arguments, vector.dtype, lambda e: _grouped_dots(e, [3], 4, [5]))


@intrinsic
def twin_dots(
    _: Any, matrix: Any, rows: Any, count: Any, first: Any, second: Any, length: Any, one: Any, two: Any
) -> Any:
    """`dots` with `first` into `one` and with `second` into `two`, in one pass over the matrix."""
    arguments = (matrix, rows, count, first, second, length, one, two)
    return procedure(arguments, first.dtype, lambda e: _grouped_dots(e, [3, 4], 5, [6, 7]))


@intrinsic
def gram(_: Any, matrix: Any, rows: Any, count: Any, length: Any, out: Any) -> Any:
    """Add matrix[rows[a]] · matrix[rows[b]] to out[a, b], on whole 4 × 4 blocks up to the diagonal."""

    def body(e: Emitter) -> None:
        last, pairs = e.plus(e.number(2), -1), [(a, 4 + b) for a in range(4) for b in range(4)]
        with e.loop(e.number(2), 4) as (down, _), e.loop(e.plus(down, 1), 4) as (across, _):
            rows = [e.row(0, 1, e.least(e.plus(at, i), last)) for at in (down, across) for i in range(4)]
            sums = e.products(rows, pairs, e.number(3))
            for a in range(4):
                e.add_totals(sums[4 * a : 4 * a + 4], e.at(e.pointer(4, e.plus(down, a)), across))

    return procedure((matrix, rows, count, length, out), matrix.dtype, body)


@intrinsic
def five_dots(_: Any, matrix: Any, rows: Any, ahead: Any, vector: Any, length: Any, out: Any) -> Any:
    """The products of five rows with each other and with `vector`, in the order of `FIVE_PAIRS`.

    `out` has 16 entries. The five rows `ahead`, unless None, are fetched into the cache meanwhile.
    """

    def body(e: Emitter) -> None:
        pointers = [e.row(0, 1, I64(i)) for i in range(5)] + [e.pointer(3)]
        later = [e.row(0, 2, I64(i)) for i in range(5) if e.pointer(2) is not None]
        # In two passes, as AVX2 has too few registers for all the sums at once.
        sums = e.products(pointers, FIVE_PAIRS[:GROUP], e.number(4), later)
        sums += e.products(pointers, FIVE_PAIRS[GROUP:], e.number(4))
        e.store_totals([*sums, e.total(None)], e.pointer(5), I64(0))

    return procedure((matrix, rows, ahead, vector, length, out), vector.dtype, body)


@intrinsic
def five_by_many(
    _: Any, matrix: Any, rows: Any, ahead: Any, pairs: Any, count: Any, length: Any, out: Any
) -> Any:
    """out[a, i] = matrix[rows[a]] · other[i], for five rows and for i up to the padded `count`, in int16.

    pairs[k, 2i : 2i + 2] is other[i, 2k : 2k + 2]. Each lane then sums for one i, and none need be added up
    at the end. The five rows `ahead` are fetched into the cache meanwhile.
    """

    def body(e: Emitter) -> None:
        build, half = e.builder, e.lanes // 2
        five, later = ([e.row(0, which, I64(a)) for a in range(5)] for which in (1, 2))
        with e.loop(e.number(4), e.lanes) as (start, _):
            slots = e.accumulators([None] * 10)
            with e.loop(e.number(5), PAD) as (first, _):
                for row in later:
                    e.prefetch(row, first)
                with e.loop(e.plus(first, PAD), 2, first) as (sample, _):
                    others = e.at(e.pointer(3, build.ashr(sample, I64(1))), build.shl(start, I64(1)))
                    low, high = (e.load(others, I64(offset)) for offset in (0, e.lanes))
                    for a, row in enumerate(five):
                        two = build.load(build.bitcast(e.at(row, sample), I32.as_pointer()), align=2)
                        spread = build.bitcast(e.repeat(two, half), e.operand)
                        e.accumulate(slots[2 * a], low, spread)
                        e.accumulate(slots[2 * a + 1], high, spread)
            for at, slot in enumerate(slots):
                e.store(build.load(slot), e.pointer(6, I64(at // 2)), e.plus(start, at % 2 * half))

    return procedure((matrix, rows, ahead, pairs, count, length, out), pairs.dtype, body)


@intrinsic
def dot(_: Any, first: Any, second: Any, length: Any) -> Any:
    """first · second, summed in the type of `second`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, signature, values, second.dtype)
        (total,) = e.reduce(e.products([e.pointer(0), e.pointer(1)], [(0, 1)], e.number(2)))
        kind = types.int32 if e.integer else second.dtype
        return context.cast(builder, builder.extract_element(total, I32(0)), kind, types.float64)

    return types.float64(first, second, length), generate


@intrinsic
def combine(
    _: Any, base: Any, matrix: Any, rows: Any, count: Any, weights: Any, length: Any, out: Any
) -> Any:
    """out = base + Σ weights[i] · matrix[rows[i]], in the weights' type. `base` may be None or `out`."""

    def tile(e: Emitter, start: Any, width: int) -> None:
        offsets = [e.plus(start, i * e.lanes) for i in range(width)]
        slots = e.accumulators([e.pointer(0) and e.load(e.pointer(0), offset) for offset in offsets])
        with e.loop(e.number(3), 1) as (index, _):
            row, weight = e.row(1, 2, index), e.broadcast(e.pointer(4), index)
            for slot, offset in zip(slots, offsets, strict=True):
                e.accumulate(slot, e.load(row, offset), weight)
        for slot, offset in zip(slots, offsets, strict=True):
            e.store(e.builder.load(slot), e.pointer(6), offset)

    def body(e: Emitter) -> None:
        whole, done = e.plus(e.number(5), e.lanes - 1), I64(0)
        for width in (8, 4, 2, 1):
            stop = e.builder.and_(whole, I64(-width * e.lanes))
            with e.loop(stop, width * e.lanes, done) as (start, _):
                tile(e, start, width)
            done = stop

    return procedure((base, matrix, rows, count, weights, length, out), weights.dtype, body)


@intrinsic
def add_outer(_: Any, matrix: Any, count: Any, left: Any, right: Any, length: Any) -> Any:
    """matrix[:count] += outer(left, right)."""

    def body(e: Emitter) -> None:
        with e.loop(e.number(4), e.lanes) as (offset, _):
            right_part = e.load(e.pointer(3), offset)
            with e.loop(e.number(1), 1) as (index, _):
                row, weight = e.pointer(0, index), e.broadcast(e.pointer(2), index)
                e.store(e.multiply_add(weight, right_part, e.load(row, offset)), row, offset)

    return procedure((matrix, count, left, right, length), matrix.dtype, body)


@intrinsic
def shorten(_: Any, source: Any, factor: Any, out: Any, length: Any) -> Any:
    """out = source · factor, rounded and clipped to int16. The factor has the type of the source."""

    def body(e: Emitter) -> None:
        name = f"llvm.rint.v{e.lanes}f{source.dtype.bitwidth}"
        with e.loop(e.number(3), e.lanes) as (offset, _):
            product = e.builder.fmul(e.load(e.pointer(0), offset), e.scalar(1))
            for within, limit in (("<", 32767.0), (">", -32767.0)):
                edge = e.operand([limit] * e.lanes)
                product = e.builder.select(e.builder.fcmp_ordered(within, product, edge), product, edge)
            whole = e.builder.fptosi(e.call(name, e.operand, [product]), VectorType(I32, e.lanes))
            e.store(
                e.builder.trunc(whole, VectorType(e.pointer(2).type.pointee, e.lanes)), e.pointer(2), offset
            )

    return procedure((source, source.dtype, out, length), source.dtype, body)


@intrinsic
def prefetch(_: Any, matrix: Any, row: Any, length: Any) -> Any:
    """Start loading matrix[row, :length] into the cache."""

    def body(e: Emitter) -> None:
        start = e.pointer(0, e.number(1))
        with e.loop(e.number(2), 512 // matrix.dtype.bitwidth) as (offset, _):
            e.prefetch(start, offset)

    return procedure((matrix, row, length), types.float64, body)


@intrinsic
def fma(_: Any, first: Any, second: Any, third: Any) -> Any:
    """first · second + third on scalars of one type, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        e = Emitter(context, builder, signature, values, first)
        return e.call(f"llvm.fmuladd.f{first.bitwidth}", values[0].type, values)

    return first(first, first, first), generate


@intrinsic
def reinterpret(_: Any, value: Any, kind: Any) -> Any:
    """The bits of a scalar, read as another type of the same width."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(values[0], context.get_value_type(signature.return_type))

    return kind.instance_type(value, kind), generate
