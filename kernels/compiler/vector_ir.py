"""Emit portable LLVM vector code: the building blocks of the loops in `simd`."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

I32, I64 = ir.IntType(32), ir.IntType(64)


def register_bits(context: Any) -> int:
    """The width of a vector. LLVM splits one that is wider than the processor's, so 256 suits them all."""
    try:
        return 512 if "+avx512bw" in context.codegen().magic_tuple()[2] else 256
    except (AttributeError, LookupError, TypeError):  # that is not Numba's public interface
        return 256


def array_field(context: Any, builder: Any, kind: Any, array: Any, name: str) -> Any:
    """A part of an array's description, such as its "data" or its "shape"."""
    return context.data_model_manager[kind].get(builder, array, name)


class Emitter:
    """Writes vector instructions whose operands are widened to one working type.

    The working type is int16 (summed in int32), float32 or float64.
    """

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Sequence[Any], dtype: Any):
        self.context, self.builder, self.dtype = context, builder, dtype
        self.arguments = list(zip(signature.args, arguments, strict=True))
        self.lanes = register_bits(context) // dtype.bitwidth
        self.operand = ir.VectorType(context.get_value_type(dtype), self.lanes)
        self.integer = isinstance(dtype, types.Integer)
        self.total = ir.VectorType(I32, self.lanes // 2) if self.integer else self.operand

    def number(self, position: int) -> Any:
        """An integer argument, as int64."""
        kind, value = self.arguments[position]
        return self.context.cast(self.builder, value, kind, types.int64)

    def pointer(self, position: int, row: Any = None) -> Any:
        """The start of a C-contiguous array argument, or of one of its rows; None for None."""
        kind, value = self.arguments[position]
        if isinstance(kind, types.NoneType):
            return None
        data = array_field(self.context, self.builder, kind, value, "data")
        if row is None:
            return data
        shape = array_field(self.context, self.builder, kind, value, "shape")
        return self.at(data, self.builder.mul(row, self.builder.extract_value(shape, 1)))

    def row(self, matrix: int, rows: int, index: Any) -> Any:
        """The start of matrix[rows[index]], or of matrix[index] when `rows` is None."""
        table = self.pointer(rows)
        if table is not None:
            index = self.builder.sext(self.builder.load(self.at(table, index)), I64)
        return self.pointer(matrix, index)

    def at(self, pointer: Any, offset: Any) -> Any:
        return self.builder.gep(pointer, [offset])

    def plus(self, value: Any, constant: int) -> Any:
        return self.builder.add(value, I64(constant))

    def least(self, first: Any, second: Any) -> Any:
        return self.builder.select(self.builder.icmp_signed("<", first, second), first, second)

    def loop(self, stop: Any, step: int, start: Any = None) -> Any:
        return cgutils.for_range_slice(self.builder, I64(0) if start is None else start, stop, I64(step))

    def convert(self, value: Any, kind: Any) -> Any:
        if value.type == kind:
            return value
        if isinstance(value.type.element, ir.IntType):
            widen = self.builder.sext if isinstance(kind.element, ir.IntType) else self.builder.sitofp
            return widen(value, kind)
        return (self.builder.fpext if kind.element == ir.DoubleType() else self.builder.fptrunc)(value, kind)

    def load(self, pointer: Any, offset: Any) -> Any:
        kind = ir.VectorType(pointer.type.pointee, self.lanes)
        address = self.builder.bitcast(self.at(pointer, offset), kind.as_pointer())
        return self.convert(self.builder.load(address, align=1), self.operand)

    def store(self, value: Any, pointer: Any, offset: Any) -> None:
        value = self.convert(value, ir.VectorType(pointer.type.pointee, value.type.count))
        address = self.builder.bitcast(self.at(pointer, offset), value.type.as_pointer())
        self.builder.store(value, address, align=1)

    def broadcast(self, pointer: Any, offset: Any) -> Any:
        return self.spread(self.builder.load(self.at(pointer, offset)))

    def spread(self, value: Any) -> Any:
        single = self.convert(self.repeat(value, 1), ir.VectorType(self.operand.element, 1))
        return self.pick(single, [0] * self.lanes)

    def scalar(self, position: int) -> Any:
        """A number argument, in every lane."""
        return self.spread(self.arguments[position][1])

    def repeat(self, value: Any, count: int = 0) -> Any:
        """A value, of its own type, in `count` lanes or in all."""
        single = self.builder.insert_element(ir.VectorType(value.type, 1)(None), value, I32(0))
        return self.pick(single, [0] * (count or self.lanes))

    def pick(self, first: Any, lanes: Sequence[int], second: Any = None) -> Any:
        mask = ir.VectorType(I32, len(lanes))(list(lanes))
        return self.builder.shuffle_vector(first, first if second is None else second, mask)

    def add_neighbours(self, first: Any, second: Any = None) -> Any:
        """Sum each even lane with the next, over one vector or over two laid end to end."""
        count = first.type.count * (1 if second is None else 2)
        even, odd = (self.pick(first, range(start, count, 2), second) for start in (0, 1))
        return self.builder.add(even, odd) if self.integer else self.builder.fadd(even, odd)

    def multiply_add(self, first: Any, second: Any, total: Any) -> Any:
        if self.integer:  # LLVM turns this shape into one instruction: pmaddwd or vpdpwssd on x86
            wide = ir.VectorType(I32, self.lanes)
            product = self.builder.mul(self.builder.sext(first, wide), self.builder.sext(second, wide))
            return self.builder.add(total, self.add_neighbours(product))
        name = f"llvm.fmuladd.v{self.lanes}f{self.dtype.bitwidth}"
        return self.call(name, self.operand, [first, second, total])

    def call(self, name: str, result: Any, arguments: Sequence[Any]) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def prefetch(self, pointer: Any, offset: Any) -> None:
        address = self.builder.bitcast(self.at(pointer, offset), cgutils.voidptr_t)
        self.call("llvm.prefetch.p0", ir.VoidType(), [address, I32(0), I32(3), I32(1)])

    def accumulators(self, values: Sequence[Any]) -> list[Any]:
        slots = [cgutils.alloca_once(self.builder, self.total) for _ in values]
        for slot, value in zip(slots, values, strict=True):
            self.builder.store(self.total(None) if value is None else value, slot)
        return slots

    def accumulate(self, slot: Any, first: Any, second: Any) -> None:
        self.builder.store(self.multiply_add(first, second, self.builder.load(slot)), slot)

    def products(
        self,
        pointers: Sequence[Any],
        pairs: Sequence[tuple[int, int]],
        length: Any,
        ahead: Sequence[Any] = (),
    ) -> list[Any]:
        """One vector of partial sums for each pair of arrays, reading every array once."""
        slots = self.accumulators([None] * len(pairs))
        with self.loop(length, self.lanes) as (offset, _):
            values = [self.load(pointer, offset) for pointer in pointers]
            for slot, (first, second) in zip(slots, pairs, strict=True):
                self.accumulate(slot, values[first], values[second])
            for pointer in ahead:
                self.prefetch(pointer, offset)
        return [self.builder.load(slot) for slot in slots]

    def reduce(self, sums: Sequence[Any]) -> list[Any]:
        """Sum the lanes of 2^k vectors at once. The totals come back in order, packed into vectors."""
        sums = list(sums)
        for _ in range(self.total.count.bit_length() - 1):
            if len(sums) == 1:
                sums = [self.add_neighbours(sums[0])]
            else:
                sums = [self.add_neighbours(*sums[i : i + 2]) for i in range(0, len(sums), 2)]
        return sums

    def store_totals(self, sums: Sequence[Any], pointer: Any, offset: Any) -> None:
        for index, packed in enumerate(self.reduce(sums)):
            self.store(packed, pointer, self.plus(offset, index * packed.type.count))

    def add_totals(self, sums: Sequence[Any], pointer: Any) -> None:
        """Add the totals of a few vectors to consecutive floats."""
        (packed,) = self.reduce(sums)
        kind = ir.VectorType(pointer.type.pointee, len(sums))
        before = self.builder.load(self.builder.bitcast(pointer, kind.as_pointer()), align=1)
        self.store(self.builder.fadd(before, self.convert(packed, kind)), pointer, I64(0))
