"""The functions that compiled code can call besides the kernel's own, each as instructions."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from network.units import NEVER
from nodes import lanes
from nodes.machine import kernel, memory
from nodes.machine.arithmetic import (
    Number,
    any_lane,
    apply,
    cast,
    common_type,
    convert,
    float_function,
    in_lanes,
    lane_of,
    logical_not,
    negate,
    select,
)
from nodes.machine.assembly import BOOL, FLOAT, INT, POINTER, UNSIGNED, Assembly, Type
from nodes.machine.memory import Layout, Place


class Range(NamedTuple):
    """A `range` whose numbers need not be constants. A step that is not constant is positive."""

    start: Number
    stop: Number
    step: Number = 1


def _range(code: Assembly, *numbers: Number) -> Range:
    return Range(0, *numbers) if len(numbers) == 1 else Range(*numbers)


def _extreme(is_better: Callable[..., Any], code: Assembly, *numbers: Number) -> Number:
    """As in Python, the first of equals wins."""
    return reduce(lambda a, b: select(code, apply(code, is_better, b, a), b, a), numbers)


def _abs(code: Assembly, number: Number) -> Number:
    if common_type(number).scalar == FLOAT:
        return float_function(code, "fabs", number)
    return _extreme(operator.gt, code, number, negate(code, number))


def _to_integer(rounding: str, code: Assembly, number: Number) -> Number:
    is_float = common_type(number).scalar == FLOAT
    return cast(code, INT, float_function(code, rounding, number) if is_float else number)


def _len(code: Assembly, value: Any) -> Number:
    return value.shape[0] if isinstance(value, Place) else len(value)


def _call_c(code: Assembly, *addresses: Number) -> Number:
    function, a, b = (
        code.compute(Type(POINTER), f"inttoptr {convert(code, address, Type(INT))} to ptr")
        for address in addresses
    )
    return code.compute_c_int(f"call i32 {function.name}({a}, {b})")


def _address(code: Assembly, place: Place) -> Number:
    if place.layout is not Layout.PLAIN or in_lanes(place.offset):
        raise TypeError("memory in lanes has no one address")
    pointer = memory.offset_pointer(code, place.pointer, place.offset)
    return code.compute(Type(INT), f"ptrtoint {pointer} to i64")


def _scratch_like(code: Assembly, template: Any, length: int) -> Place:
    if isinstance(template, Place) and template.layout is Layout.ALL_LANES:
        return Place(code.allocate(length * lanes.ROW), np.dtype(float), (length,), template.layout)
    return Place(code.allocate(length * 8), np.dtype(float), (length,))


def _least_of_lanes(code: Assembly, number: Number) -> Number:
    if not in_lanes(number):
        return number
    active = select(code, code.mask or True, number, NEVER)
    return code.call(Type(INT), f"llvm.vector.reduce.smin.v{lanes.LANES}i64", active)


def _across_lanes(code: Assembly, numbers: Any) -> Place:
    place = numbers if isinstance(numbers, Place) else memory.table(code, numbers)
    length = apply(code, operator.floordiv, place.shape[0], lanes.LANES)
    return place._replace(shape=(length,), layout=Layout.ALL_LANES)


def _one_lane(code: Assembly, value: Any, lane: Number) -> Any:
    return (memory.one_lane if isinstance(value, Place) else lane_of)(code, value, lane)


INTRINSICS: dict[Any, Callable[..., Any]] = {
    range: _range,
    len: _len,
    abs: _abs,
    min: partial(_extreme, operator.lt),
    max: partial(_extreme, operator.gt),
    bool: lambda code, x: cast(code, BOOL, x),
    int: lambda code, x: cast(code, INT, x),
    float: lambda code, x: cast(code, FLOAT, x),
    np.int64: lambda code, x: cast(code, INT, x),
    np.uint64: lambda code, x: cast(code, UNSIGNED, x),
    round: partial(_to_integer, "rint"),
    math.ceil: partial(_to_integer, "ceil"),
    math.sqrt: lambda code, x: float_function(code, "sqrt", x),
    math.exp: lambda code, x: float_function(code, "exp", x),
    math.log: lambda code, x: float_function(code, "log", x),
    math.isfinite: lambda code, x: apply(code, operator.lt, _abs(code, x), math.inf),
    kernel.fma: lambda code, a, b, c: float_function(code, "fma", a, b, c),
    kernel.address: _address,
    kernel.call_c: _call_c,
    lanes.any_lane: any_lane,
    lanes.all_lanes: lambda code, x: logical_not(code, any_lane(code, logical_not(code, x))),
    lanes.is_active: lambda code, lane: lane_of(code, code.mask or True, lane),
    lanes.least_of_lanes: _least_of_lanes,
    lanes.across_lanes: _across_lanes,
    lanes.one_lane: _one_lane,
    lanes.scratch_like: _scratch_like,
}
"""Each takes the `Assembly` and the call's arguments."""
