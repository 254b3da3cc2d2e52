"""The form in which the kernel calls users' code, whatever its language and its role."""

import ctypes
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, Protocol

from nodes.user.call import Call
from nodes.user.contract import TriggerConfig

CFunction = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)
"""`int function(void *state, void *inputs)`."""
FAILED = -1


class UserCodeError(Exception):
    """What went wrong, worded to follow "the trigger of vehicle 3, at t = 2 s,"."""


class RigError(UserCodeError):
    """The fault lies with a device or its line, and says nothing of the code."""


@dataclass
class Hook:
    """One vehicle's running copy of a user's code."""

    function: Any
    """A ctypes function of (state, inputs)."""
    state: int = 0
    surroundings: AbstractContextManager[Any] = field(default_factory=nullcontext)
    """To be entered around every series of calls: it gives the code its own random streams."""
    owned: object = None
    """Memory that has to live as long as the hook."""
    failures: list[UserCodeError] = field(default_factory=list)
    """Why the function returned FAILED."""
    remarks: Callable[[], dict[str, Any]] = dict
    """What the binding has to add to a run's summary."""

    @property
    def address(self) -> int:
        """Of the function."""
        return ctypes.c_void_p.from_buffer(self.function).value or 0


class UserCode(Protocol):
    """A user's trigger in some binding, ready to be started."""

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Start one vehicle's trigger."""


def python_hook(answer: Callable[[], int]) -> Hook:
    """An exception cannot cross compiled code, so it is kept and FAILED is returned."""
    failures: list[UserCodeError] = []

    def callback(state: int, inputs: int) -> int:
        try:
            return answer()
        except UserCodeError as error:
            failures.append(error)
            return FAILED

    return Hook(CFunction(callback), failures=failures)
