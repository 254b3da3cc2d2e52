"""Teaches Numba records in lanes, where each word of a record has become a row of LANES words."""

import operator
from enum import Enum
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numba.np.arrayobj import populate_array

from nodes import lanes
from nodes.lanes import LANES, ROW
from nodes.machine.lane_numbers import BOOLS, INTEGERS, Vector, define, spread

_WORD = ir.IntType(64)


class Reach(Enum):
    """Which words a place stands for."""

    ROW = "those of all lanes, which are next to each other"
    SCATTERED = "one for each lane, from rows that differ"
    ONE = "that of one lane"


class Place(types.Type):  # type: ignore[misc]
    """Numba's type for a record in lanes, or an array of such records or of numbers."""

    def __init__(self, content: Any, reach: Reach, is_array: bool) -> None:
        self.content, self.reach, self.is_array = content, reach, is_array
        super().__init__(f"lanes({content}, {reach.name}, {is_array})")


@register_model(Place)
class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Place) -> None:
        members = [("first", types.CPointer(types.int64)), ("apart", INTEGERS)]
        super().__init__(manager, kind, [*members, ("length", types.int64)])


def _parts(builder: Any, place: Any) -> list[Any]:
    """A place's first word, each lane's offset from that if SCATTERED, and its length."""
    return [builder.extract_value(place, n) for n in range(3)]


def _place(builder: Any, first: Any, apart: Any = None, length: Any = None) -> Any:
    return cgutils.make_anonymous_struct(
        builder, [first, apart or INTEGERS.machine(None), length or _WORD(0)]
    )


def _words(content: Any) -> int:
    """The words that one record or number takes, in all lanes together."""
    return LANES * (content.size // 8 if isinstance(content, types.Record) else 1)


def _type_at(content: Any, reach: Reach) -> Any:
    if isinstance(content, types.NestedArray):
        return Place(content.dtype, reach, is_array=True)
    if isinstance(content, types.Record):
        return Place(content, reach, is_array=False)
    return content if reach is Reach.ONE else Vector(content)


def _read(builder: Any, content: Any, reach: Reach, first: Any, apart: Any) -> Any:
    if isinstance(content, types.NestedArray | types.Record):
        return _place(builder, first, apart, _WORD(getattr(content, "nitems", 0)))
    if reach is Reach.ROW:
        words = builder.load(builder.bitcast(first, INTEGERS.machine.as_pointer()), align=8)
    elif reach is Reach.ONE:
        words = builder.load(first)
    else:  # the processors' own instructions for this are slower
        words = INTEGERS.machine(None)
        for lane in map(_WORD, range(LANES)):
            word = builder.load(builder.gep(first, [builder.extract_element(apart, lane)]))
            words = builder.insert_element(words, word, lane)
    machine = Vector(content).machine
    convert = builder.trunc if content == types.boolean else builder.bitcast
    return convert(words, machine.element if reach is Reach.ONE else machine)


def _write(builder: Any, kind: Any, first: Any, value: Any) -> None:
    words = INTEGERS.machine if isinstance(kind, Vector) else _WORD
    value = (builder.zext if kind in (BOOLS, types.boolean) else builder.bitcast)(value, words)
    builder.store(value, builder.bitcast(first, words.as_pointer()), align=8)


def _field(builder: Any, kind: Place, place: Any, name: str) -> tuple[Any, Any]:
    row, rest = divmod(kind.content.offset(name), 8)
    if rest:
        raise TypeError(f"{name} shares its word with another field, so it cannot be in lanes")
    first, apart, _ = _parts(builder, place)
    return builder.gep(first, [_WORD(row * LANES)]), apart


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Place

    def generic_resolve(self, kind: Place, name: str) -> Any:
        return _type_at(kind.content.typeof(name), kind.reach)


def _get_field(context: Any, builder: Any, kind: Place, place: Any, name: str) -> Any:
    return _read(
        builder, kind.content.typeof(name), kind.reach, *_field(builder, kind, place, name)
    )


def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, given = signature.args
    if kind.reach is Reach.SCATTERED:
        raise TypeError("a record whose index differs by lane can only be read")
    field = _type_at(kind.content.typeof(name), kind.reach)
    value = context.cast(builder, values[1], given, field)
    _write(builder, field, _field(builder, kind, values[0], name)[0], value)


lower_getattr_generic(Place)(_get_field)
lower_setattr_generic(Place)(_set_field)


def _signature_of_item(array: Any, index: Any) -> Any:
    if not isinstance(array, Place):
        return None
    if isinstance(index, Vector):
        return _type_at(array.content, Reach.SCATTERED)(array, INTEGERS)
    if isinstance(index, types.SliceType):
        return array(array, types.slice2_type)
    return _type_at(array.content, array.reach)(array, types.int64)


@define(operator.getitem, _signature_of_item, Place, types.Any)
def _item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """No index is negative, and a slice has both its ends."""
    (array, kind), index = signature.args, values[1]
    (first, apart, _), size = _parts(builder, values[0]), _WORD(_words(array.content))
    if kind == INTEGERS:
        rows = builder.mul(index, spread(builder, size))
        apart = builder.add(rows, INTEGERS.machine(list(range(LANES))))
        return _read(builder, array.content, Reach.SCATTERED, first, apart)
    if kind == types.slice2_type:
        ends = context.make_helper(builder, kind, index)
        first = builder.gep(first, [builder.mul(ends.start, size)])
        return _place(builder, first, apart, builder.sub(ends.stop, ends.start))
    first = builder.gep(first, [builder.mul(index, size)])
    return _read(builder, array.content, array.reach, first, apart)


def _signature_of_set_item(array: Any, index: Any, value: Any) -> Any:
    if isinstance(array, Place) and array.reach is not Reach.SCATTERED:
        return types.none(array, types.int64, _type_at(array.content, array.reach))
    return None


@define(operator.setitem, _signature_of_set_item, Place, types.Any, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array, index, value = values
    first = builder.gep(_parts(builder, array)[0], [builder.mul(index, _WORD(LANES))])
    _write(builder, signature.args[2], first, value)
    return context.get_dummy_value()


@define(len, lambda array: types.int64(array) if isinstance(array, Place) else None, Place)
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _parts(builder, values[0])[2]


@define(lanes.in_lanes, lambda memory: Place(memory.dtype, Reach.ROW, True)(memory), types.Array)
def _in_lanes(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    length = builder.udiv(array.nitems, _WORD(LANES))
    return _place(builder, builder.bitcast(array.data, _WORD.as_pointer()), length=length)


def _signature_of_one_lane(place: Place, lane: Any) -> Any:
    return Place(place.content, Reach.ONE, place.is_array)(place, types.int64)


@define(lanes.one_lane, _signature_of_one_lane, Place, types.Integer)
def _one_lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first, _, length = _parts(builder, values[0])
    return _place(builder, builder.gep(first, [values[1]]), length=length)


@define(lanes.copy_where, lambda _, *both: types.none(BOOLS, *both), Vector, Place, Place)
def _copy_where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    condition, *both = values
    with cgutils.for_range(builder, _WORD(_words(signature.args[1].content) // LANES)) as loop:
        offset = builder.mul(loop.index, _WORD(LANES))
        rows = [builder.gep(_parts(builder, place)[0], [offset]) for place in both]
        words = (_read(builder, types.int64, Reach.ROW, row, None) for row in rows)
        _write(builder, INTEGERS, rows[1], builder.select(condition, *words))
    return context.get_dummy_value()


def _signature_of_scratch(series: Any, length: Any) -> Any:
    if not isinstance(length, types.IntegerLiteral):
        return None
    wide, plain = Place(types.float64, Reach.ROW, True), types.Array(types.float64, 1, "C")
    return (wide if isinstance(series, Place) else plain)(series, length)


@define(lanes.scratch_like, _signature_of_scratch, types.Any, types.IntegerLiteral)
def _scratch_like(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, length = signature.return_type, signature.args[1].literal_value
    if isinstance(kind, Place):
        memory = cgutils.alloca_once(builder, _WORD, size=length * LANES)
        memory.align = ROW
        return _place(builder, memory, length=_WORD(length))
    array = context.make_array(kind)(context, builder)
    memory = cgutils.alloca_once(builder, ir.DoubleType(), size=length)
    populate_array(array, memory, [_WORD(length)], [_WORD(8)], _WORD(8), meminfo=None)
    return array._getvalue()
