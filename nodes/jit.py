"""Marks the functions of the kernel, which Numba compiles.

Fast-math stays off, so every caller of a function gets the same bits from it. The machine code is
kept on disk and loaded without Numba, which is slow to import: `nodes/machine` does that.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from nodes import heartbeat
from nodes.machine.kernel import FUNCTIONS, MISFIT, Entry, call_c, fma

__all__ = ["call_c", "compiled", "fma", "inlined"]

Function = TypeVar("Function", bound=Callable[..., Any])


def inlined(function: Function) -> Function:
    """Mark a function that compiled functions call. From Python, it runs as Python."""
    FUNCTIONS[function] = function
    return function


def compiled(function: Function) -> Function:
    """Mark a function that runs as machine code also when Python calls it.

    It takes numbers, records, contiguous arrays and tuples of these, by position, and returns an
    int or None. It is compiled for the types of its first call, and cannot allocate.
    """
    entry: Entry | None = None

    @wraps(function)
    def call(*arguments: Any) -> int:
        nonlocal entry
        if entry is None:
            heartbeat.own["beats"] = 0
            from nodes.machine.entries import entry_for

            entry = entry_for(function, arguments)
            heartbeat.beat()
        if (result := entry(arguments)) > MISFIT:
            return result
        if result == MISFIT:
            raise TypeError(f"{function.__name__} was compiled for other types of argument")
        raise RuntimeError(f"the compiled {function.__name__} raised an exception")

    FUNCTIONS[call] = function
    return cast(Function, call)
