"""Has Numba compile a kernel function into a module that needs only CPython to run.

Its entry takes the tuple of Python arguments, and reads arrays and records through the
buffer protocol.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from nodes.machine import kernel, lane_records, stock  # noqa: F401 (lane_records registers types)

# The kernel never allocates, so it can do without Numba's reference counting.
_INLINED = {
    "error_model": "numpy",
    "_nrt": False,
    **dict.fromkeys(("forceinline", "no_cpython_wrapper", "no_cfunc_wrapper"), True),
}
_WORD, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_registered: set[Callable[..., Any]] = set()


def compile_entry(
    function: Callable[..., Any], arguments: tuple[Any, ...], machine: binding.TargetMachine
) -> tuple[str, binding.ModuleRef, list[str]]:
    """The entry's symbol, its optimised module, and the outside functions that it calls."""
    for name, definition in kernel.FUNCTIONS.items():
        if name not in _registered:
            _registered.add(name)
            _define(name, definition)
    names = {**_UNPACKING, "function": numba.njit(**_INLINED)(function)}
    checks, values = _checks(arguments, "arguments"), _unpacking(arguments, "arguments", names)
    exec(_ENTRY.format(fits=" and ".join(checks), values=values, kernel=kernel), names)
    entry = numba.cfunc(types.int64(types.int64), error_model="numpy")(names["entry"])
    module = binding.parse_assembly(entry.inspect_llvm())
    unreachable = _NEVER_CALLED.intersection(f.name for f in module.functions if f.is_declaration)
    traps = map("define void @{}() {{ call void @llvm.trap() unreachable }}".format, unreachable)
    module.link_in(binding.parse_assembly("\n".join(["declare void @llvm.trap()", *traps])))
    _optimise(module, machine)
    needs = [f.name for f in module.functions if f.is_declaration]
    return entry.native_name, module, needs


# An entry catches every exception and owns no array, so it never calls these helpers of Numba's.
_NEVER_CALLED = {
    "numba_do_raise",
    "numba_gil_ensure",
    "numba_gil_release",
    "numba_runtime_build_excinfo_struct",
    "numba_unpickle",
    "NRT_Free",
    "NRT_MemInfo_call_dtor",
}


def _optimise(module: binding.ModuleRef, machine: binding.TargetMachine) -> None:
    """Also pack like operations on neighbouring numbers into vectors, which changes no bit."""
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.slp_vectorization = True
    builder = binding.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


_ENTRY = """
def entry(arguments):
    if not ({fits}):
        clear_error()
        return {kernel.MISFIT}
    values = {values}
    thread = release_lock()
    try:
        result = as_result(function(*values))
    except Exception:
        result = {kernel.RAISED}
    take_lock(thread)
    return result
"""


def _checks(value: Any, source: str) -> Iterator[str]:
    """Compiled code's conditions for the Python object `source` to be laid out like this one."""
    if isinstance(value, tuple):
        yield f"size({source}) == {len(value)}"
        for n, item in enumerate(value):
            yield from _checks(item, f"item({source}, {n})")
    elif isinstance(value, np.ndarray | np.void):
        yield f"fits({source}, {value.itemsize}, {value.ndim})"
    elif isinstance(value, int | np.integer) and not isinstance(value, bool):
        yield f"is_int({source})"


def _unpacking(value: Any, source: str, names: dict[str, Any]) -> str:
    """Compiled code's expression for a value like this one, in the Python object `source`."""

    def named(thing: Any) -> str:
        names[name := f"constant_{len(names)}"] = thing
        return name

    if isinstance(value, tuple):
        items = (_unpacking(item, f"item({source}, {n})", names) for n, item in enumerate(value))
        kind = "" if type(value) is tuple else named(type(value))
        return f"{kind}({''.join(f'{item}, ' for item in items)})"
    if isinstance(value, np.void):
        return f"carray(data({source}), 1, {named(value.dtype)})[0]"
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        shape = "".join(f"length({source}, {axis}), " for axis in range(value.ndim))
        return f"carray(data({source}), ({shape}), {named(value.dtype)})"
    if isinstance(value, bool | np.bool_):
        return f"is_true({source}) != 0"
    if isinstance(value, int | np.integer):
        return f"as_int({source})"
    if isinstance(value, float):
        return f"as_float({source})"
    raise TypeError(f"compiled code cannot take this {type(value).__name__}")


def _define(name: Callable[..., Any], definition: Callable[..., Any]) -> None:
    overload(name, jit_options=_INLINED, strict=False)(lambda *args, **keywords: definition)


def _fma_of_numbers(*kinds: Any) -> Callable[..., Any] | None:
    is_plain = all(isinstance(kind, types.Number) for kind in kinds)
    return (lambda a, b, c: _FMA(a, b, c)) if is_plain else None


def _buffer_of(builder: Any, source: Any, read: Callable[[Any], Any]) -> Any:
    """What `read` takes from the words of an object's Py_buffer, which are 0 if it has none."""

    def call(name: str, *arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        callee = builder.module.globals.get(name) or ir.Function(builder.module, kind, name)
        builder.call(callee, arguments)

    words = ir.ArrayType(_WORD, 16)
    view, contiguous = cgutils.alloca_once_value(builder, words(None)), ir.IntType(32)(0x8)
    call("PyObject_GetBuffer", source, view, contiguous)
    result = read(lambda word: builder.load(builder.gep(view, [_WORD(0), _WORD(word)])))
    call("PyBuffer_Release", view)
    return result


def _fits(context: Any, source: Any, itemsize: Any, axes: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def read(word: Any) -> Any:
            found = word(3), builder.lshr(word(4), _WORD(32))  # itemsize, and ndim after readonly
            same = (
                builder.icmp_signed("==", *pair) for pair in zip(found, arguments[1:], strict=True)
            )
            return builder.and_(*same)

        return _buffer_of(builder, arguments[0], read)

    return types.boolean(types.int64, types.int64, types.int64), generate


def _data(context: Any, source: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(_buffer_of(builder, arguments[0], lambda word: word(0)), _BYTES)

    return types.voidptr(types.int64), generate


def _length(context: Any, source: Any, axis: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def read(word: Any) -> Any:
            shape = builder.inttoptr(word(6), _WORD.as_pointer())
            return builder.load(builder.gep(shape, [arguments[1]]))

        return _buffer_of(builder, arguments[0], read)

    return types.int64(types.int64, types.int64), generate


def _as_result(context: Any, result: Any) -> tuple[Any, Callable[..., Any]]:
    if result == types.none:
        return types.int64(result), lambda context, builder, _, arguments: _WORD(0)
    return types.int64(types.int64), lambda context, builder, _, arguments: arguments[0]


_FMA, _CALL_C = stock.INTRINSICS[kernel.fma], stock.INTRINSICS[kernel.call_c]
overload(kernel.fma, jit_options=_INLINED, strict=False)(_fma_of_numbers)
_define(kernel.call_c, lambda function, a, b: _CALL_C(function, a, b))

_OBJECT = types.int64
_UNPACKING: dict[str, Any] = {
    "carray": numba.carray,
    "fits": intrinsic(_fits),
    "size": types.ExternalFunction("PyTuple_Size", types.int64(_OBJECT)),
    "is_int": types.ExternalFunction("PyIndex_Check", types.int32(_OBJECT)),
    "clear_error": types.ExternalFunction("PyErr_Clear", types.void()),
    "data": intrinsic(_data),
    "length": intrinsic(_length),
    "as_result": intrinsic(_as_result),
    "item": types.ExternalFunction("PyTuple_GetItem", _OBJECT(_OBJECT, types.int64)),
    "is_true": types.ExternalFunction("PyObject_IsTrue", types.int32(_OBJECT)),
    "as_int": types.ExternalFunction("PyLong_AsLongLong", types.int64(_OBJECT)),
    "as_float": types.ExternalFunction("PyFloat_AsDouble", types.float64(_OBJECT)),
    "release_lock": types.ExternalFunction("PyEval_SaveThread", _OBJECT()),
    "take_lock": types.ExternalFunction("PyEval_RestoreThread", types.void(_OBJECT)),
}
