"""Write a[i, j] and the row a[i] as a few instructions.

Numba copies the array's description to the stack and reads it all back, at every index. LLVM removes that
again, but writing and removing it is much of the time that a program takes to compile.
"""

from functools import reduce
from typing import Any

from numba import types
from numba.core import cgutils, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

from .vector_ir import I64, array_field


class _Lower(lowering.Lower):
    def _axes_left(self, array: Any, index: Any) -> int | None:
        """Of a contiguous array that is indexed by whole numbers. Anything else is left to Numba."""
        kind, indices = self.typeof(array.name), _each(self.typeof(index.name))
        plain = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
        whole = indices and all(isinstance(each, types.Integer) for each in indices)
        return kind.ndim - len(indices) if plain and whole and not self.context.enable_boundscheck else None

    def _locate(self, array: Any, index: Any) -> tuple[Any, list[Any]]:
        """The address of the first number that is indexed, and the lengths of the axes that are not."""
        context, builder, kind = self.context, self.builder, self.typeof(array.name)
        value, given, indices = self.loadvar(array.name), self.loadvar(index.name), self.typeof(index.name)
        places = cgutils.unpack_tuple(builder, given) if isinstance(indices, types.BaseTuple) else [given]
        shape = cgutils.unpack_tuple(builder, array_field(context, builder, kind, value, "shape"))
        offset = None
        for place, place_kind, length in zip(places, _each(indices), shape, strict=False):
            place = context.cast(builder, place, place_kind, types.int64)
            if place_kind.signed:  # it may count from the end
                negative = builder.icmp_signed("<", place, I64(0))
                place = builder.select(negative, builder.add(place, length), place)
            offset = place if offset is None else builder.add(builder.mul(offset, length), place)
        data, rest = array_field(context, builder, kind, value, "data"), shape[len(places) :]
        return builder.gep(data, [reduce(builder.mul, rest, offset)]), rest

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        context, builder, kind = self.context, self.builder, signature.return_type
        if self._axes_left(value, index) not in (0, 1):
            return super().lower_getitem(resty, expr, value, index, signature)
        address, rest = self._locate(value, index)
        if not rest:
            return context.cast(builder, context.unpack_value(builder, kind, address), kind, resty)
        size, model = I64(context.get_abi_sizeof(address.type.pointee)), context.data_model_manager[kind]
        shape, strides = cgutils.pack_array(builder, rest), cgutils.pack_array(builder, [size])
        fields = {"data": address, "nitems": rest[0], "itemsize": size, "shape": shape, "strides": strides}
        row = model.get_value_type()(None)
        for name, field in fields.items():
            row = model.set(builder, row, field, name)
        return context.cast(builder, row, kind, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        context, builder, kind = self.context, self.builder, signature.args[0]
        if self._axes_left(target_var, index_var) != 0:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        number = context.cast(builder, self.loadvar(value_var.name), self.typeof(value_var.name), kind.dtype)
        return context.pack_value(builder, kind.dtype, number, self._locate(target_var, index_var)[0])


def _each(index: Any) -> list[Any]:
    return list(getattr(index, "types", [index]))


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortIndexing(typed_passes.NativeLowering):
    """In place of the pass that it extends."""

    _name = "fastbvs_lowering"

    @property
    def lowering_class(self) -> Any:
        return _Lower
