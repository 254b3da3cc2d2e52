"""The form in which the kernel calls user code."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from network.units import Record
from nodes.user.contract import TriggerConfig

SIGNALS = ("u", "last_sent", "chi", "position", "speed", "acceleration")
SAMPLE = np.dtype(
    [
        ("time_ns", "i8"),
        ("since_sent_ns", "i8"),
        *[(name, "f8") for name in ("time", "since_sent", *SIGNALS)],
        ("busy", "i8"),
    ]
)
"""The layout of `platoon_sample`."""

ShouldSend = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
FAILED = -1

MOST_PARAMS, NAME_SIZE = 16, 24
"""As in the C header."""


class TriggerError(Exception):
    """What went wrong, worded to follow "the trigger of vehicle 3, at t = 2 s,"."""


@dataclass
class Hook:
    function: Any
    """A ctypes function of (state, sample)."""
    state: int = 0
    owned: object = None
    """Memory that has to live as long as the hook."""
    failures: list[str] = field(default_factory=list)

    @property
    def address(self) -> int:
        return ctypes.cast(self.function, ctypes.c_void_p).value or 0

    def explain(self, answer: int) -> str:
        return self.failures[0] if self.failures else f"returned {answer}, which is not 0 or 1"


class UserCode(Protocol):
    def bind(self, config: TriggerConfig, sample: Record) -> Hook:
        """Start one vehicle's trigger. The kernel writes each tick's inputs to `sample`."""


def python_hook(decide: Callable[[], int]) -> Hook:
    """An exception cannot cross compiled code, so it is kept and FAILED is returned."""
    failures: list[str] = []

    def callback(state: int, sample: int) -> int:
        try:
            return decide()
        except TriggerError as error:
            failures.append(str(error))
            return FAILED

    return Hook(ShouldSend(callback), failures=failures)
