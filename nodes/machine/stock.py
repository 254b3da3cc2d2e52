"""Compiles a kernel function with stock Numba (its documented interface alone), on any system.

This is the fallback, and the independent check of translator.py. It gives the same bits, but
compiles and runs more slowly, and has no lanes. Numba is handed copies of the functions, in which
each call goes to a compiled copy in turn.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from nodes import lanes
from nodes.machine import kernel
from nodes.machine.kernel import EntryPoint

_LANE_FUNCTIONS = (
    lanes.any_lane,
    lanes.all_lanes,
    lanes.across_lanes,
    lanes.is_active,
    lanes.least_of_lanes,
    lanes.one_lane,
    lanes.scratch_like,
)


def entry_for(function: Callable[..., Any], arguments: tuple[Any, ...], name: str) -> EntryPoint:
    """Compile `function`, or raise NoLanesError. `name` must change whenever its code would."""
    copy = _copy(function)
    copy.__qualname__ = name  # Numba's cache knows of no edit to a function that this one calls
    dispatcher = numba.njit(copy, error_model="numpy", nogil=True)
    with suppress(RuntimeError):  # it has no folder to write to
        dispatcher = numba.njit(copy, error_model="numpy", nogil=True, cache=True)
    dispatcher.compile(tuple(map(numba.typeof, _writable(arguments))))
    dispatcher.disable_compile()

    def entry(arguments: tuple[Any, ...]) -> int:
        try:
            return int(dispatcher(*_writable(arguments)) or 0)
        except TypeError:
            return kernel.WRONG_TYPES

    return entry


def _writable(value: Any) -> Any:
    """To Numba, a read-only array is of another type, for which it would have to compile again."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_writable, value))
    if isinstance(value, lanes.InLanes):
        raise lanes.NoLanesError("stock Numba has no lanes")
    if isinstance(value, np.ndarray | np.void) and not value.flags.writeable:
        return value.copy()
    return value


def _copy(function: Any) -> FunctionType:
    """The same function, which calls such copies in place of the kernel's functions."""
    used, names = function.__code__.co_names, function.__globals__
    own = names | {name: _replacement(names[name], used) for name in used if name in names}
    cells = (CellType(_replacement(c.cell_contents, used)) for c in function.__closure__ or ())
    return FunctionType(function.__code__, own, None, function.__defaults__, tuple(cells))


def _replacement(value: Any, used: tuple[str, ...]) -> Any:
    if isinstance(value, ModuleType) and value.__name__.startswith("nodes."):
        module = ModuleType(value.__name__)
        vars(module).update({n: _replacement(v, ()) for n, v in vars(value).items() if n in used})
        return module
    return _jitable(value) if isinstance(value, FunctionType) else value


@cache
def _jitable(function: FunctionType) -> Any:
    if function in kernel.FUNCTIONS or function in _LANE_FUNCTIONS:
        definition = kernel.FUNCTIONS.get(function, function)
        return register_jitable(error_model="numpy")(_copy(definition))
    return _INTRINSICS.get(function, function)


def _fma(context: Any, a: Any, b: Any, c: Any) -> tuple[Any, Callable[..., Any]]:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, arguments: builder.fma(*arguments)


def _call_c(context: Any, function: Any, a: Any, b: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        callee = ir.FunctionType(ir.IntType(32), [pointer, pointer]).as_pointer()
        arguments = [builder.inttoptr(address, pointer) for address in addresses[1:]]
        return builder.call(builder.inttoptr(addresses[0], callee), arguments)

    return types.int32(types.int64, types.int64, types.int64), generate


def _address(context: Any, memory: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        [pointer] = arguments
        if isinstance(memory, types.Array):
            pointer = context.make_array(memory)(context, builder, pointer).data
        return builder.ptrtoint(pointer, ir.IntType(64))

    return types.int64(memory), generate


_INTRINSICS: dict[Any, Any] = {
    kernel.fma: intrinsic(_fma),
    kernel.call_c: intrinsic(_call_c),
    kernel.address: intrinsic(_address),
}
"""What compiled code calls in place of these."""
