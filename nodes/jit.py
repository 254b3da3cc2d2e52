"""Marks the functions of the kernel: the inner loops, which run as machine code.

`nodes/machine` compiles them, and keeps the machine code on disk. No operation on floats is
reordered, so every caller of a function gets the same bits from it.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from nodes import heartbeat
from nodes.machine.kernel import FUNCTIONS, WRONG_TYPES, EntryPoint, address, call_c, fma

__all__ = ["address", "call_c", "compiled", "fma", "inlined"]

Function = TypeVar("Function", bound=Callable[..., Any])


def inlined(function: Function) -> Function:
    """Mark a function that compiled functions call. From Python, it runs as Python."""
    FUNCTIONS[function] = function
    return function


def compiled(function: Function) -> Function:
    """Mark a function that runs as machine code also when Python calls it.

    It takes numbers, records, contiguous arrays and tuples of these, by position, and returns an
    int or None. It cannot allocate. It is compiled once for each set of argument types. Two types
    of record are told apart only by their size.
    """
    entries: list[EntryPoint] = []

    @wraps(function)
    def call(*arguments: Any) -> int:
        for entry in entries:
            if (result := entry(arguments)) != WRONG_TYPES:
                return result
        heartbeat.own["beats"] = 0
        from nodes.machine.entries import entry_for

        entries.append(entry := entry_for(function, arguments))
        heartbeat.beat()
        if (result := entry(arguments)) == WRONG_TYPES:
            raise TypeError(f"compiled code cannot take these arguments of {function.__name__}")
        return result

    FUNCTIONS[call] = function
    return cast(Function, call)
