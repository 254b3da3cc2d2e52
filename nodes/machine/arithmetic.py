"""Python's arithmetic as LLVM's instructions, on single numbers and on lanes of them.

A `Number` is either a constant, which Python itself works with, or an `Operand`. Integers have 64
bits and wrap round, and floats follow IEEE 754 with no reordering, both as under Numba.
"""

import operator
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from nodes.lanes import LANES
from nodes.machine.assembly import BOOL, FLOAT, INT, UNSIGNED, Assembly, Operand, Scalar, Type

Number = Any

_INSTRUCTIONS: dict[Any, tuple[str, str, str]] = {
    # For signed integers, unsigned integers and floats.
    operator.add: ("add", "add", "fadd"),
    operator.sub: ("sub", "sub", "fsub"),
    operator.mul: ("mul", "mul", "fmul"),
    operator.truediv: ("", "", "fdiv"),
    operator.and_: ("and", "and", ""),
    operator.or_: ("or", "or", ""),
    operator.xor: ("xor", "xor", ""),
    operator.rshift: ("ashr", "lshr", ""),
    operator.lt: ("icmp slt", "icmp ult", "fcmp olt"),
    operator.le: ("icmp sle", "icmp ule", "fcmp ole"),
    operator.gt: ("icmp sgt", "icmp ugt", "fcmp ogt"),
    operator.ge: ("icmp sge", "icmp uge", "fcmp oge"),
    operator.eq: ("icmp eq", "icmp eq", "fcmp oeq"),
    operator.ne: ("icmp ne", "icmp ne", "fcmp une"),
}
_NARROWEST = {operator.truediv: FLOAT, operator.and_: BOOL, operator.or_: BOOL, operator.xor: BOOL}
_CONSTANTS = (bool | np.bool_, BOOL), (np.uint64, UNSIGNED), (int | np.integer, INT), (float, FLOAT)


def type_of(value: object) -> Type | None:
    """The type of a number or a pointer, and None for anything else."""
    if isinstance(value, Operand):
        return value.type
    return next((Type(scalar) for kind, scalar in _CONSTANTS if isinstance(value, kind)), None)


def in_lanes(value: object) -> bool:
    """Whether this is a number that may differ between lanes."""
    return isinstance(value, Operand) and value.type.in_lanes


def common_type(*values: Number, at_least: Scalar = BOOL) -> Type:
    """The narrowest type that holds all of these."""
    types = [type_of(value) for value in values]
    if None in types:
        raise TypeError(f"these are not all numbers: {values}")
    scalar = max(at_least, *(type.scalar for type in types if type))
    return Type(scalar, any(map(in_lanes, values)))


def convert(code: Assembly, number: Number, to: Type) -> Operand:
    """As `bool`, `int` or `float` would. A single number can also be copied to every lane."""
    value = number if isinstance(number, Operand) else _literal(number, to.scalar)
    source, step = value.type.scalar, Type(to.scalar, value.type.in_lanes)
    if value.type.in_lanes and not to.in_lanes:
        raise TypeError("a number that differs between lanes is used where all must have the same")
    if source == to.scalar or {source, to.scalar} == {INT, UNSIGNED}:
        value = Operand(value.name, step)
    elif to.scalar == BOOL:
        value = apply(code, operator.ne, value, 0)
    elif to.scalar == FLOAT:
        value = code.compute(step, f"{'sitofp' if source == INT else 'uitofp'} {value} to {step}")
    elif source == BOOL:
        value = code.compute(step, f"zext {value} to {step}")
    else:  # in a lane that is not in use the float may be out of range, which `freeze` allows
        value = code.compute(step, f"freeze {code.compute(step, f'fptosi {value} to {step}')}")
    if to.in_lanes and not value.type.in_lanes:
        first = code.compute(to, f"insertelement {to} poison, {value}, i64 0")
        zeros = f"<{LANES} x i32> zeroinitializer"
        value = code.compute(to, f"shufflevector {first}, {to} poison, {zeros}")
    return value


def _literal(value: Number, scalar: Scalar) -> Operand:
    if scalar == FLOAT:
        return Operand(f"0x{struct.pack('>d', value).hex()}", Type(FLOAT))
    return Operand(str(bool(value)).lower() if scalar == BOOL else str(int(value)), Type(scalar))


def cast(code: Assembly, scalar: Scalar, value: Number) -> Number:
    """The value as another scalar, in lanes if it is. A constant stays one."""
    if isinstance(value, Operand):
        return convert(code, value, Type(scalar, value.type.in_lanes))
    if isinstance(value, tuple):
        raise TypeError("a tuple, a record or an array is used as a number or a condition")
    return (bool, int, np.uint64, float)[scalar](value)


def apply(code: Assembly, operation: Callable[..., Any], a: Number, b: Number) -> Number:
    """One of the `operator` module's functions of two arguments."""
    if isinstance(a, tuple) or isinstance(b, tuple):
        raise TypeError("operators take numbers, and no tuples, records or arrays")
    if not isinstance(a, Operand) and not isinstance(b, Operand):
        return operation(a, b)
    if operation is operator.pow and b == 2:
        a = cast(code, common_type(a, b).scalar, a)
        return apply(code, operator.mul, a, a)
    if operation is operator.floordiv:
        return _floor_divide(code, a, b)
    if operation is operator.mod:
        return apply(code, operator.sub, a, apply(code, operator.mul, b, _floor_divide(code, a, b)))
    type = common_type(a, b, at_least=_NARROWEST.get(operation, INT))
    instruction = _INSTRUCTIONS[operation][max(type.scalar - INT, 0)]
    result = Type(BOOL, type.in_lanes) if "cmp" in instruction else type
    a, b = convert(code, a, type), convert(code, b, type)
    return code.compute(result, f"{instruction} {a}, {b.name}")


def _floor_divide(code: Assembly, a: Number, b: Number) -> Number:
    """For an integer `a` and a positive integer `b`."""
    type = common_type(a, b)
    if type.scalar != INT:
        raise TypeError("// and % take integers")
    if type.in_lanes:  # no processor divides integers in lanes; this is exact below 2⁵³
        return cast(code, INT, float_function(code, "floor", apply(code, operator.truediv, a, b)))
    a, b = convert(code, a, type), convert(code, b, type)
    quotient, rest = (code.compute(type, f"{name} {a}, {b.name}") for name in ("sdiv", "srem"))
    return apply(code, operator.sub, quotient, apply(code, operator.lt, rest, 0))


def negate(code: Assembly, value: Number) -> Number:
    """−value. For a float this is not 0 − value, which would lose the sign of a zero."""
    if not isinstance(value, Operand):
        return -value
    if value.type.scalar == FLOAT:
        return code.compute(value.type, f"fneg {value}")
    return apply(code, operator.sub, 0, value)


def float_function(code: Assembly, function: str, *arguments: Number) -> Operand:
    """One of LLVM's own functions of floats, such as "sqrt" or "fma"."""
    type = common_type(*arguments, at_least=FLOAT)
    name = f"llvm.{function}.{f'v{LANES}' * type.in_lanes}f64"
    return code.call(type, name, *(convert(code, argument, type) for argument in arguments))


def select(code: Assembly, condition: Number, if_true: Number, if_false: Number) -> Number:
    """One of two numbers, in each lane by itself."""
    condition, type = cast(code, BOOL, condition), common_type(if_true, if_false)
    if not isinstance(condition, Operand):
        return cast(code, type.scalar, if_true if condition else if_false)
    type = Type(type.scalar, type.in_lanes or condition.type.in_lanes)
    choices = convert(code, if_true, type), convert(code, if_false, type)
    return code.compute(type, f"select {condition}, {choices[0]}, {choices[1]}")


def within_mask(code: Assembly, condition: Number) -> Number:
    """The condition, made false in the lanes that the mask leaves out."""
    condition = cast(code, BOOL, condition)
    return select(code, code.mask, condition, False) if code.mask else condition


def any_lane(code: Assembly, condition: Number) -> Number:
    """Whether the condition holds in any lane of the mask."""
    if not in_lanes(condition):
        return cast(code, BOOL, condition)
    return code.call(Type(BOOL), f"llvm.vector.reduce.or.v{LANES}i1", within_mask(code, condition))


def logical_not(code: Assembly, value: Number) -> Number:
    """`not value`."""
    return apply(code, operator.xor, cast(code, BOOL, value), True)


def lane_of(code: Assembly, value: Number, lane: Number) -> Number:
    """One lane's number."""
    if not in_lanes(value):
        return value
    index = convert(code, lane, Type(INT))
    return code.compute(Type(value.type.scalar), f"extractelement {value}, {index}")
