"""Records and arrays in compiled code: where their parts lie, and how to read and write them.

Where memory is in lanes (`nodes/lanes.py`), each word of a record has become a row of LANES words.
`code` collects the LLVM instructions. An alias tag tells LLVM which field a load or store touches.
"""

import operator
from collections.abc import Iterator
from enum import Enum
from functools import reduce
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from nodes.lanes import LANES
from nodes.machine.arithmetic import Number, apply, cast, convert, in_lanes, lane_of, select
from nodes.machine.assembly import BOOL, FLOAT, INT, POINTER, Assembly, Operand, Type

_SCALARS = {np.dtype(bool): BOOL, np.dtype(np.int64): INT, np.dtype(np.float64): FLOAT}


class Layout(Enum):
    """Which words a place stands for."""

    PLAIN = "those of an ordinary NumPy array"
    ALL_LANES = "whole rows of memory that is in lanes"
    ONE_LANE = "one word of each such row"


class Place(NamedTuple):
    """Where a contiguous array lies in memory, or with no shape one record or number."""

    pointer: Operand
    dtype: np.dtype[Any]
    shape: tuple[Number, ...]
    layout: Layout = Layout.PLAIN
    offset: Number = 0
    """Bytes to add to the pointer, from any index that differs between lanes."""
    field: str | None = None
    """Names the field of a record that this is or lies in. Two fields never share memory."""


def table(code: Assembly, array: np.ndarray[Any, Any]) -> Place:
    """A constant array, which becomes a part of the machine code."""
    data = array.tobytes()
    name = f"@table.{sha256(data).hexdigest()}"
    if name not in code.globals:
        escaped = "\\" + data.hex("\\")
        code.globals[name] = f'{name} = private constant [{len(data)} x i8] c"{escaped}", align 64'
    return Place(Operand(name, Type(POINTER)), array.dtype, array.shape)


def part(code: Assembly, place: Place, key: Any) -> Place:
    """`place[key]`, for a field's name, an index, a slice, or a tuple of these.

    Only a constant index may be negative, a slice has no step, and no index is checked.
    """
    if isinstance(key, tuple):
        if any(isinstance(earlier, slice) for earlier in key[:-1]):
            raise TypeError("only the last index may be a slice")
        return reduce(lambda whole, index: part(code, whole, index), key, place)
    if isinstance(key, str):
        dtype, start, *_ = dict(place.dtype.fields or ())[key]
        if start % 8 and place.layout is not Layout.PLAIN:
            raise TypeError(f"{key} shares its word with another field, so it cannot be in lanes")
        return _moved(code, place, start)._replace(
            dtype=dtype.base,
            shape=dtype.shape,
            field=None if dtype.base.names else f"{hash(place.dtype)} {key}",
        )
    length, *rest = place.shape
    if isinstance(key, slice):
        first = 0 if key.start is None else _bounded(code, key.start, length)
        end = length if key.stop is None else _bounded(code, key.stop, length)
        count = apply(code, operator.sub, end, first)
        shape = count if key.start is None else _at_least_zero(code, count), *rest
    else:
        first, shape = _from_start(code, key, length), tuple(rest)
    size = reduce(lambda a, b: apply(code, operator.mul, a, b), rest, place.dtype.itemsize)
    return _moved(code, place, apply(code, operator.mul, first, size))._replace(shape=shape)


def _from_start(code: Assembly, index: Number, length: Number) -> Number:
    is_negative = not isinstance(index, Operand) and index < 0
    return apply(code, operator.add, length, index) if is_negative else cast(code, INT, index)


def _bounded(code: Assembly, index: Number, length: Number) -> Number:
    """An end of a slice, cut to the array as in Python."""
    if not isinstance(index, Operand) and index < 0:
        return _at_least_zero(code, apply(code, operator.add, length, index))
    index = cast(code, INT, index)
    return select(code, apply(code, operator.lt, index, length), index, length)


def _at_least_zero(code: Assembly, number: Number) -> Number:
    return select(code, apply(code, operator.lt, number, 0), 0, number)


def _moved(code: Assembly, place: Place, distance: Number) -> Place:
    """The place that lies `distance` bytes further on, as counted in one lane."""
    if place.layout is not Layout.PLAIN:
        distance = apply(code, operator.mul, distance, LANES)
    if in_lanes(distance):
        return place._replace(offset=apply(code, operator.add, place.offset, distance))
    return place._replace(pointer=offset_pointer(code, place.pointer, distance))


def offset_pointer(code: Assembly, pointer: Operand, distance: Number) -> Operand:
    """A pointer `distance` bytes further on."""
    if distance == 0:
        return pointer
    distance = convert(code, distance, Type(INT))
    return code.compute(pointer.type, f"getelementptr i8, {pointer}, {distance}")


def one_lane(code: Assembly, place: Place, lane: Number) -> Place:
    """The place as one run sees it."""
    shape = tuple(lane_of(code, length, lane) for length in place.shape)
    pointer = offset_pointer(code, place.pointer, lane_of(code, place.offset, lane))
    if place.layout is not Layout.ALL_LANES:
        return place._replace(pointer=pointer, shape=shape, offset=0)
    pointer = offset_pointer(code, pointer, apply(code, operator.mul, lane, 8))
    return place._replace(pointer=pointer, shape=shape, offset=0, layout=Layout.ONE_LANE)


def read(code: Assembly, place: Place) -> Place | Operand:
    """The number that lies there. An array or a record is handled by its place."""
    if place.shape or place.dtype.names:
        return place
    if in_lanes(place.offset):
        return _gather(code, place)
    type = Type(_SCALARS[place.dtype], place.layout is Layout.ALL_LANES)
    pointer = offset_pointer(code, place.pointer, place.offset)
    if type.scalar != BOOL:
        return code.compute(type, f"load {type}, {pointer}, align 8{code.alias_tag(place.field)}")
    stored = Type(INT, True) if type.in_lanes else "i8"
    word = code.compute(type, f"load {stored}, {pointer}, align 1{code.alias_tag(place.field)}")
    return code.compute(type, f"trunc {stored} {word.name} to {type}")


def _gather(code: Assembly, place: Place) -> Operand:
    """Read lane by lane, which is quicker than the processors' own instruction for this."""
    if code.mask:  # the index of a lane that is left out may be beyond the array
        place = place._replace(offset=select(code, code.mask, place.offset, 0))
    numbers = Operand("poison", Type(_SCALARS[place.dtype], True))
    for lane in range(LANES):
        number = read(code, one_lane(code, place, lane))
        numbers = code.compute(numbers.type, f"insertelement {numbers}, {number}, i64 {lane}")
    return numbers


def write(code: Assembly, place: Place, value: Place | Number) -> None:
    """Store a number, or copy a record. Of whole rows, only the lanes of the mask change."""
    if in_lanes(place.offset):
        raise TypeError("a place whose index differs between lanes can only be read")
    if isinstance(value, Place):
        _copy(code, place, value)
        return
    if place.shape:
        raise TypeError("an array must be filled element by element")
    type = Type(_SCALARS[place.dtype], place.layout is Layout.ALL_LANES)
    if type.in_lanes and code.mask:
        value = select(code, code.mask, value, read(code, place))
    value, pointer = convert(code, value, type), offset_pointer(code, place.pointer, place.offset)
    if type.scalar != BOOL:
        code.emit(f"store {value}, {pointer}, align 8{code.alias_tag(place.field)}")
        return
    stored = Type(INT, True) if type.in_lanes else "i8"
    word = code.compute(type, f"zext {value} to {stored}")
    code.emit(f"store {stored} {word.name}, {pointer}{code.alias_tag(place.field)}")


def _copy(code: Assembly, target: Place, source: Place) -> None:
    if target.dtype != source.dtype or target.shape or source.shape:
        raise TypeError("only a record can be copied, and only to one of its own type")
    size = {Layout.PLAIN: 1, Layout.ALL_LANES: 0 if code.mask else LANES}.get(target.layout, 0)
    if size and source.layout is target.layout and not in_lanes(source.offset):
        ends = (offset_pointer(code, place.pointer, place.offset) for place in (target, source))
        length = f"i64 {size * target.dtype.itemsize}"
        code.emit(code.call_text("void", "llvm.memmove.p0.p0.i64", *ends, length, "i1 false"))
        return
    for to, word in zip(_words(code, target), _words(code, source), strict=True):
        write(code, to, read(code, word))


def _words(code: Assembly, record: Place) -> Iterator[Place]:
    words = record._replace(dtype=np.dtype(np.int64), shape=(record.dtype.itemsize // 8,))
    return (part(code, words, n) for n in range(words.shape[0]))
