"""What the kernel and its compilers share: its functions, and three that Python cannot express."""

from collections.abc import Callable
from typing import Any

FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""Each function that compiled code may call, with the Python that defines it."""

WRONG_TYPES = -(2**63)
"""What machine code returns if its arguments have other types than it was compiled for."""

ENTRY_SYMBOL = "entry"
"""The name of the one function in each piece of machine code."""

EntryPoint = Callable[[tuple[Any, ...]], int]
"""A function as machine code. It takes its arguments as one tuple."""


def fma(a: float, b: float, c: float) -> float:
    """a·b + c with one rounding: a single instruction, and the same bits on every processor."""
    return a * b + c  # Python's stand-in, which rounds twice


def call_c(function: int, a: int, b: int) -> int:
    """Call `int function(void *a, void *b)`, given three addresses."""
    raise NotImplementedError("only compiled code can call C")


def address(memory: object) -> int:
    """Where a record or an array begins."""
    raise NotImplementedError("only compiled code has addresses")
