"""A record in shared memory by which a process shows that it is alive, and what it is running.

Its supervisor can read the record even after a crash.
"""

import re
from typing import Any, Protocol

import numpy as np

from network.units import SECOND

HEARTBEAT = np.dtype(
    [
        ("beats", "i8"),  # 0 while the process starts or loads machine code, which may be slow
        ("windows", "i8"),
        ("in_user_code", "i8"),
        ("role", "i8"),  # of the latest call of user code: TRIGGER or CONTROLLER
        ("vehicle", "i8"),
        ("time", "i8"),
        ("blamed", "i8"),  # NOBODY, CODE or RIG
        ("case", "i8"),  # of a study, counted from 1; otherwise 0
        ("run", "i8"),
        ("error", "S4000"),  # why the process ended, if it could say
    ]
)
ROLES = "trigger", "controller"
TRIGGER, CONTROLLER = range(len(ROLES))
NOBODY, CODE, RIG = range(3)
"""Who is at fault: users' code, or the test rig (a device or its line) that runs it."""
HAS_DIVERGED = "the run diverged"


class NodeError(Exception):
    """A failure that the node can explain. The message names the vehicle and the time."""


class Heartbeat(Protocol):
    """The fields of a HEARTBEAT record that compiled code writes."""

    windows: int
    in_user_code: int
    role: int
    vehicle: int
    time: int
    run: int


own: Any = np.zeros(1, HEARTBEAT)[0]
"""A supervisor replaces this, in each of its children, with a record in shared memory."""


def beat() -> None:
    """Show that this process is alive, though the simulation does not advance."""
    own["beats"] += 1


def announce(role: str, vehicle: int) -> None:
    """Say whose code is about to run. The caller sets `time` and `in_user_code` at each call."""
    own["role"], own["vehicle"] = ROLES.index(role), vehicle


def divergence(vehicle: int, time: int) -> NodeError:
    """The error for a vehicle whose motion has diverged by `time`, in nanoseconds."""
    return NodeError(
        f"{HAS_DIVERGED}: the motion of vehicle {vehicle} grew past any physical size by "
        f"t = {time / SECOND:.3f} s. Try a longer platoon.headway, shorter delays or fewer "
        "followers."
    )


def name_code(role: str, vehicle: int, time: int) -> str:
    """How a message about users' code begins: whose code it is, and the time."""
    return f"the {role} of vehicle {vehicle}, at t = {time / SECOND:.12g} s,"


def name_run(record: Any) -> str:
    """How the message of a failure in a study begins. Outside a study it is empty."""
    return f"case {record['case']}, run {record['run']}: " if record["case"] else ""


def run_named_in(message: str) -> tuple[int, int] | None:
    """The case and the run, if `name_run` began this message."""
    found = re.match(r"case (\d+), run (\d+): ", message)
    return (int(found[1]), int(found[2])) if found else None
