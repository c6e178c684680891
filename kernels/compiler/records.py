"""Hand the records that Python builds from kernel to kernel by address.

Numba passes a named tuple by value, as seven or more numbers for each of its arrays, and writes the code to
take it apart and put it together again at every call. That was most of the code to compile.
"""

from collections.abc import Container
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate


class Record(types.Type):
    """The address of a named tuple that holds arrays. Kernels can read its fields, but not unpack it."""

    def __init__(self, instance_class: Any, fields: dict[str, types.Type]) -> None:
        self.instance_class, self.fields = instance_class, fields
        super().__init__(instance_class.__name__)

    @property
    def key(self) -> Any:
        return self.instance_class, *self.fields.values()


def by_address(kind: Any) -> types.Type:
    """The type of an argument, with a `Record` for each named tuple that holds an array."""
    if not isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return kind
    fields = dict(zip(kind.fields, map(by_address, kind), strict=True))
    if any(isinstance(field, types.Array) for field in kind):
        return Record(kind.instance_class, fields)
    return types.BaseTuple.from_types(list(fields.values()), kind.instance_class)


extending.register_model(Record)(extending.models.OpaqueModel)


def _layout(context: Any, record: Record) -> Any:
    return ir.LiteralStructType([context.get_value_type(field) for field in record.fields.values()])


@extending.unbox(Record)
def _unbox(record: Record, value: Any, c: Any) -> Any:
    """It lives on the stack of the call from Python."""
    address, failed = cgutils.alloca_once(c.builder, _layout(c.context, record)), cgutils.false_bit
    for place, field in enumerate(record.fields.values()):
        item, out = c.pyapi.tuple_getitem(value, place), cgutils.gep_inbounds(c.builder, address, 0, place)
        if isinstance(field, types.Array):
            error = c.pyapi.numba_array_adaptor(item, c.builder.bitcast(out, cgutils.voidptr_t))
            failed = c.builder.or_(failed, cgutils.is_not_null(c.builder, error))
        else:
            native = c.unbox(field, item)
            c.builder.store(native.value, out)
            failed = c.builder.or_(failed, native.is_error)
    return extending.NativeValue(c.builder.bitcast(address, cgutils.voidptr_t), is_error=failed)


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = Record

    def generic_resolve(self, record: Record, name: str) -> types.Type | None:  # type: ignore[override]
        return record.fields.get(name)


def _load(builder: Any, address: Any, kind: Any, path: tuple[int, ...], unused: Container[int] = ()) -> Any:
    """Number by number, each marked as constant, so that no store to an array makes a loop read it again."""
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(cgutils.gep_inbounds(builder, address, 0, *path))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(None)
    for place, part in enumerate(kind.elements):
        if place not in unused:
            value = builder.insert_value(value, _load(builder, address, part, (*path, place)), place)
    return value


@extending.lower_getattr_generic(Record)
def _field(context: Any, builder: Any, record: Record, value: Any, name: str) -> Any:
    layout, place = _layout(context, record), list(record.fields).index(name)
    field, address = record.fields[name], builder.bitcast(value, layout.as_pointer())
    owners = ("meminfo", "parent") if isinstance(field, types.Array) else ()  # no kernel counts references
    unused = [context.data_model_manager[field].get_field_position(owner) for owner in owners]
    return _load(builder, address, layout.elements[place], (place,), unused)
