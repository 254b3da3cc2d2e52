"""Marks the functions of the kernel, which Numba compiles.

Fast-math stays off, so every caller of a function gets the same bits from it. The machine code is
kept on disk and loaded without Numba, whose import would be a quarter of a short run:
`nodes/machine` does that.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

RAISED, MISFIT = -(2**63), 1 - 2**63
"""What machine code returns if its function raised, and if its arguments have other types."""

KERNEL: list[tuple[Callable[..., Any], Callable[..., Any]]] = []
"""Each function that compiled code may call, with the Python that defines it."""


def inlined(function: Function) -> Function:
    """Mark a function that compiled functions call. From Python, it runs as Python."""
    KERNEL.append((function, function))
    return function


def compiled(function: Function) -> Function:
    """Mark a function that runs as machine code also when Python calls it.

    It takes numbers, records, contiguous arrays and tuples of these, by position, and returns an
    int or None. It is compiled for the types of its first call, and cannot allocate.
    """
    entry: Callable[[tuple[Any, ...]], int] | None = None

    @wraps(function)
    def call(*arguments: Any) -> int:
        nonlocal entry
        if entry is None:
            from nodes.machine.loading import entry_for

            entry = entry_for(function, arguments)
        if (result := entry(arguments)) > MISFIT:
            return result
        if result == MISFIT:
            raise TypeError(f"{function.__name__} was compiled for other types of argument")
        raise RuntimeError(f"the compiled {function.__name__} raised an exception")

    KERNEL.append((call, function))
    return cast(Function, call)


def fma(a: float, b: float, c: float) -> float:
    """a·b + c with one rounding: a single instruction, and the same bits on every processor."""
    return a * b + c  # Python's stand-in, which rounds twice


def call_c(function: int, a: int, b: int) -> int:
    """Call `int function(void *a, void *b)`, given three addresses."""
    raise NotImplementedError("only compiled code can call C")
