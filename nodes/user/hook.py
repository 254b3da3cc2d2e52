"""The form in which the kernel calls users' code, whatever its language and its role."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from hashlib import blake2b
from math import isfinite
from typing import Any, Protocol

from network.units import Floats, Records
from nodes import heartbeat
from nodes.heartbeat import NodeError
from nodes.user.call import Call, address_of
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
    context: AbstractContextManager[Any] = field(default_factory=nullcontext)
    """To be entered around every series of calls: it gives the code its own random streams."""
    owned: object = None
    """Memory that has to live as long as the hook."""
    failures: list[UserCodeError] = field(default_factory=list)
    """Why the function returned FAILED."""
    remarks: Callable[[], dict[str, Any]] = dict
    """What the binding has to add to a run's summary."""
    signals: tuple[tuple[str, ...], Floats] | None = None
    """The names of the signals that a controller logs, and the array in which it sets them."""
    tick_loop: int = 0
    """The address of a C function that calls `function` at many ticks, if there is one."""

    @property
    def address(self) -> int:
        """The function's address, for compiled code."""
        return ctypes.c_void_p.from_buffer(self.function).value or 0

    def caller(self, inputs: Any) -> Callable[[], int]:
        """A Python function that calls the code once, on what the array `inputs` then holds."""
        return partial(self.function, self.state, address_of(inputs))


class UserCode(Protocol):
    """A user's trigger in some binding, ready to be started."""

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        """Start one vehicle's trigger."""


class ControllerCode(Protocol):
    """A user's controller for one vehicle, ready to be started."""

    def bind(self, seed: int, call: Records) -> Hook:
        """Start it. `call` is an array of one `ControllerCall`, shared with the kernel."""


def python_hook(answer: Callable[[], int], **fields: Any) -> Hook:
    """Wrap a Python function. Its UserCodeError cannot cross compiled code, so it is kept."""
    failures: list[UserCodeError] = []

    def callback(state: int, inputs: int) -> int:
        try:
            return answer()
        except UserCodeError as error:
            failures.append(error)
            return FAILED

    return Hook(CFunction(callback), failures=failures, **fields)


def user_seed(seed: int, run: int, vehicle: int, role: str) -> int:
    """The seed of one vehicle's code in one run. It has 32 bits, which every generator accepts."""
    digest = blake2b(f"{role} {seed} {run} {vehicle}".encode(), digest_size=4).digest()
    return int.from_bytes(digest, "little")


def describe_unusable(value: float) -> str:
    """A command or a value to send that cannot be used, and why not."""
    why = "beyond any physical size" if isfinite(value) else "not a finite number"
    return f"{value:g}, which is {why}"


def failure(role: str, vehicle: int, time: int, error: UserCodeError) -> NodeError:
    """The error that ends the run. Its data is left in the heartbeat, for the supervisor."""
    heartbeat.announce(role, vehicle)
    heartbeat.own["time"] = time
    heartbeat.own["blamed"] = heartbeat.RIG if isinstance(error, RigError) else heartbeat.CODE
    return NodeError(f"{heartbeat.name_code(role, vehicle, time)} {error}.")


@contextmanager
def starting(role: str, vehicle: int) -> Iterator[None]:
    """Blame a vehicle's code for a failure or a crash in the `with` block, which starts it."""
    heartbeat.announce(role, vehicle)
    heartbeat.own["time"], heartbeat.own["in_user_code"] = 0, 1
    try:
        yield
    except UserCodeError as error:
        raise failure(role, vehicle, 0, error) from None
    finally:
        heartbeat.own["in_user_code"] = 0
        heartbeat.beat()
