"""Teaches Numba a number that has one value in each lane, as a vector of LLVM's."""

import operator
from collections.abc import Callable
from functools import reduce
from math import sqrt
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

from nodes import lanes
from nodes.machine import kernel

_ELEMENTS = {
    types.boolean: ir.IntType(1),
    types.int64: ir.IntType(64),
    types.float64: ir.DoubleType(),
}
"""LLVM's type for each of Numba's, from the narrowest to the widest."""


class Vector(types.Type):  # type: ignore[misc]
    """Numba's type for LANES numbers of the type `element`."""

    def __init__(self, element: Any) -> None:
        self.element, self.machine = element, ir.VectorType(_ELEMENTS[element], lanes.LANES)
        super().__init__(f"lanes({element})")

    def unify(self, context: Any, other: Any) -> Any:
        """A variable that is a vector on one path is one on all."""
        return _widest(self, other)


BOOLS, INTEGERS, FLOATS = map(Vector, _ELEMENTS)
register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine))


def define(
    function: Any, signature_for: Callable[..., Any], *kinds: Any
) -> Callable[[Callable[..., Any]], None]:
    """Decorates what builds a function's machine code, for arguments of these classes of type.

    `signature_for` takes a call's types. It gives None for a call that is not ours.
    """

    class Template(AbstractTemplate):  # type: ignore[misc]
        prefer_literal = True

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_for(*arguments)

    infer_global(function)(Template)
    return lower_builtin(function, *kinds)  # type: ignore[no-any-return]


def spread(builder: Any, value: Any) -> Any:
    """The same value in every lane."""
    vector = ir.VectorType(value.type, lanes.LANES)(ir.Undefined)
    first = builder.insert_element(vector, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(ir.IntType(32), lanes.LANES)(None))


def _widest(*kinds: Any) -> Any:
    """The vector that can hold each of these, or None if one is no number."""
    plain = [kind.element if isinstance(kind, Vector) else types.unliteral(kind) for kind in kinds]
    if all(kind in _ELEMENTS for kind in plain):
        return Vector(max(plain, key=list(_ELEMENTS).index))
    return None


def _convert(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    if not isinstance(source, Vector):
        return spread(builder, context.cast(builder, value, source, target.element))
    if source == BOOLS:
        value = builder.zext(value, INTEGERS.machine)
    return builder.sitofp(value, target.machine) if target == FLOATS else value


for _source in (Vector, types.Number, types.Boolean, types.IntegerLiteral, types.BooleanLiteral):
    lower_cast(_source, Vector)(_convert)


def _elementwise(
    function: Any, build: Callable[..., Any], least: Any = INTEGERS, result: Any = None
) -> None:
    """`build(builder, *vectors)` gets all arguments as one type, which is `least` or wider."""

    def signature_for(*kinds: Any) -> Any:
        if any(isinstance(kind, Vector) for kind in kinds) and (common := _widest(least, *kinds)):
            return (result or common)(*[common] * len(kinds))
        return None

    define(function, signature_for, Vector, types.VarArg(Vector))(
        lambda context, builder, signature, values: build(builder, *values)
    )


def _is_real(vector: Any) -> bool:
    return bool(vector.type == FLOATS.machine)


def _instruction(of_integers: str, of_floats: str) -> Callable[..., Any]:
    return lambda builder, *x: getattr(builder, of_floats if _is_real(x[0]) else of_integers)(*x)


def _intrinsic(name: str) -> Callable[..., Any]:
    def build(builder: Any, *vectors: Any) -> Any:
        kind = ir.FunctionType(FLOATS.machine, [FLOATS.machine] * len(vectors))
        callee = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.{name}.v{lanes.LANES}f64"
        )
        return builder.call(callee, vectors)

    return build


def _comparison(sign: str) -> Callable[..., Any]:
    of_floats = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"
    return lambda builder, a, b: getattr(builder, of_floats if _is_real(a) else "icmp_signed")(
        sign, a, b
    )


def _extreme(sign: str) -> Callable[..., Any]:
    """As in Python, the first of equals wins."""
    beats = _comparison(sign)
    return lambda builder, *all: reduce(
        lambda a, b: builder.select(beats(builder, b, a), b, a), all
    )


def _floor_quotient(builder: Any, a: Any, b: Any) -> Any:
    """No processor divides integers in lanes. This is exact below 2⁵³, or 104 days in ns."""
    return builder.fptosi(_intrinsic("floor")(builder, builder.fdiv(a, b)), INTEGERS.machine)


def _nearest(builder: Any, x: Any) -> Any:
    return builder.fptosi(_intrinsic("rint")(builder, x), INTEGERS.machine)


for _name in ("add", "sub", "mul"):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _elementwise(_function, _instruction(_name, f"f{_name}"))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _elementwise(getattr(operator, _name), _comparison(_sign), result=BOOLS)
_elementwise(operator.and_, ir.IRBuilder.and_, BOOLS)
_elementwise(operator.or_, ir.IRBuilder.or_, BOOLS)
_elementwise(operator.neg, ir.IRBuilder.fneg, FLOATS)
_elementwise(operator.truediv, ir.IRBuilder.fdiv, FLOATS)
_elementwise(operator.floordiv, _floor_quotient, FLOATS, INTEGERS)
_elementwise(round, _nearest, FLOATS, INTEGERS)
_elementwise(min, _extreme("<"))
_elementwise(max, _extreme(">"))
_elementwise(abs, _intrinsic("fabs"), FLOATS)
_elementwise(sqrt, _intrinsic("sqrt"), FLOATS)
_elementwise(kernel.fma, _intrinsic("fma"), FLOATS)


def _signature_of_where(*kinds: Any) -> Any:
    common = _widest(*kinds[1:])
    if any(isinstance(kind, Vector) for kind in kinds):
        return common(BOOLS, common, common)
    return common.element(types.boolean, common.element, common.element)


@define(lanes.where, _signature_of_where, types.Any, types.Any, types.Any)
def _where(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.select(*values)


def _reduction(function: Any, sign: str, bits: int) -> None:
    def signature_for(kind: Any) -> Any:
        return types.boolean(BOOLS if isinstance(kind, Vector) else types.boolean)

    @define(function, signature_for, types.Any)
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if signature.args[0] != BOOLS:
            return values[0]
        mask = ir.IntType(lanes.LANES)
        return builder.icmp_unsigned(sign, builder.bitcast(values[0], mask), mask(bits))


_reduction(lanes.any_lane, "!=", 0)
_reduction(lanes.all_lanes, "==", -1)
