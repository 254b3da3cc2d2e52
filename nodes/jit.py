"""Marks the functions of the kernel, which Numba compiles.

Fast-math stays off, so every caller of a function gets the same bits from it. The machine code is
kept on disk and loaded without Numba, whose import would be a quarter of a short run:
`nodes/machine` does that.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from numpy import generic, ndarray, record

Function = TypeVar("Function", bound=Callable[..., Any])

KERNEL: list[tuple[Callable[..., Any], Callable[..., Any]]] = []
"""Each function that compiled code may call, with the Python that defines it."""


def inlined(function: Function) -> Function:
    """Mark a function that compiled functions call. From Python, it runs as Python."""
    KERNEL.append((function, function))
    return function


def compiled(function: Function) -> Function:
    """Mark a function that runs as machine code also when Python calls it.

    It takes None, numbers, records, contiguous arrays and tuples of these, by position, and returns
    an int or None. It is compiled for each set of types that it meets, and cannot allocate.
    """
    entries: dict[Any, Callable[[tuple[Any, ...]], int]] = {}

    @wraps(function)
    def call(*arguments: Any) -> int:
        if (entry := entries.get(types := types_of(arguments))) is None:
            from nodes.machine.loading import entry_for

            entry = entries[types] = entry_for(function, arguments)
        return entry(arguments)

    KERNEL.append((call, function))
    return cast(Function, call)


def types_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """All that machine code assumes of its arguments."""
    types: list[Any] = []
    for value in values:
        if (kind := type(value)) is record:
            types.append(_dtype_of(value))
        elif kind is ndarray:
            types.append((value.dtype, value.ndim, value.flags.c_contiguous))
        elif kind is int:
            types.append(int)
        else:
            is_tuple = isinstance(value, tuple)
            types.append((kind, types_of(value)) if is_tuple else getattr(value, "dtype", kind))
    return tuple(types)


_dtype_of: Any = vars(generic)["dtype"].__get__
"""A record's own attributes go through Python."""


def fma(a: float, b: float, c: float) -> float:
    """a·b + c with one rounding: a single instruction, and the same bits on every processor."""
    return a * b + c  # Python's stand-in, which rounds twice


def call_c(function: int, a: int, b: int) -> int:
    """Call `int function(void *a, void *b)`, given three addresses."""
    raise NotImplementedError("only compiled code can call C")
