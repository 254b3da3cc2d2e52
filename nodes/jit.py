"""How the kernel is compiled.

Fast-math stays off, so every caller of a function gets the same bits from it.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

import network

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel never allocates, so it can do without Numba's reference counting.
_OPTIONS = {"error_model": "numpy", "nogil": True, "_nrt": False}


def inlined(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    options = {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **options)(function))


def compiled(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk if there is a place for it."""
    # Numba notices a change to the function's own file only. The name is part of its cache key.
    function.__qualname__ += f"_{_source_checksum():08x}"
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    _load_without_compiler(dispatcher)
    return cast(Function, dispatcher)


def _load_without_compiler(dispatcher: Any) -> None:
    """Before it reads its cache, Numba imports its whole compiler, and SciPy: a third of a run.

    Code that uses no Numba runtime needs neither. A cache miss still sets the compiler up.
    """
    with suppress(AttributeError):
        dispatcher._cache.load_overload = dispatcher._cache._load_overload


def _fma(typing_context: Any, a: Any, b: Any, c: Any) -> tuple[Any, Callable[..., Any]]:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, _, arguments: builder.fma(*arguments)


fma: Callable[[float, float, float], float] = intrinsic(_fma)
"""a·b + c with one rounding: a single instruction, and the same bits on every processor."""


def _call_c(typing_context: Any, function: Any, a: Any, b: Any) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, signature: Any, addresses: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        callee = ir.FunctionType(ir.IntType(32), [pointer, pointer]).as_pointer()
        arguments = [builder.inttoptr(address, pointer) for address in addresses[1:]]
        return builder.call(builder.inttoptr(addresses[0], callee), arguments)

    return types.int32(types.int64, types.int64, types.int64), generate


call_c: Callable[[int, int, int], int] = intrinsic(_call_c)
"""Call `int function(void *a, void *b)`, given three addresses. Numba can cache this form."""


@cache
def _source_checksum() -> int:
    folders = Path(__file__).parent, Path(network.__file__).parent
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return crc32(b"".join(path.read_bytes() for path in files))
