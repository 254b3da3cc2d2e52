"""The ports that a Functional Mock-up Unit (FMU) can have, and an FMU connected to them.

A port is one of the names in docs/guide/fmus.md, such as `gap` or `command`, to which a scenario
connects a variable of the model.
"""

import ctypes
from dataclasses import dataclass, field
from typing import Any, NamedTuple

FLAG, WHOLE, NUMBER = "0 or 1", "a whole number", "a number"
"""What a port holds, given in the place of its SI unit if it has none."""

TYPES: dict[str, Any] = {
    "Real": ctypes.c_double,
    "Integer": ctypes.c_int32,
    "Float32": ctypes.c_float,
    "Float64": ctypes.c_double,
    **{f"Int{bits}": getattr(ctypes, f"c_int{bits}") for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": getattr(ctypes, f"c_uint{bits}") for bits in (8, 16, 32, 64)},
    "Boolean": ctypes.c_bool,
    "String": ctypes.c_char_p,
}
"""The C types of variables, by the names that FMI's functions give them."""
FLOATS = ("Real", "Float32", "Float64")


class Ports(NamedTuple):
    """The ports of a trigger or of a controller, each with its unit."""

    inputs: dict[str, str]
    """The ports that are set at every call, in the order of the sample's fields."""
    settings: dict[str, str]
    """The ports that are set once, from the fields of the code's config."""
    outputs: dict[str, str]
    """The ports that are read. Every FMU must have the first."""

    @property
    def units(self) -> dict[str, str]:
        """The units of all the ports, by name."""
        return self.inputs | self.settings | self.outputs


_MOTION = {"position": "m", "speed": "m/s", "acceleration": "m/s2"}
_PACKET = {"u": "m/s2", "speed": "m/s", "age": "s"}
_CAR_SETTINGS = {"vehicle": WHOLE, "seed": WHOLE, "headway": "s"}

PORTS = {
    "trigger": Ports(
        {"time": "s", "since_sent": "s", "u": "m/s2", "last_sent": "m/s2", "chi": "m/s2"}
        | _MOTION
        | {"busy": FLAG},
        _CAR_SETTINGS
        | {"tick": "s", "miet": "s", "mati": "s"}
        | {"sigma": NUMBER, "rho": NUMBER, "deadband": "m/s2"},
        {"send": FLAG, "value": "m/s2"},
    ),
    "controller": Ports(
        {"time": "s", "gap": "m", "relative_speed": "m/s", **_MOTION, "u": "m/s2"}
        | {f"{car}_{name}": unit for car in ("ahead", "leader") for name, unit in _PACKET.items()},
        _CAR_SETTINGS
        | {"period": "s", "standstill_gap": "m", "actuator_lag": "s", "damping": NUMBER},
        {"command": "m/s2"},
    ),
}


class Variable(NamedTuple):
    """A scalar of the model. In SI units its value is `factor` times its own, plus `offset`."""

    type: str
    reference: int
    is_input: bool
    factor: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Archive:
    """An FMU's file, whose members' names and sizes have been checked."""

    contents: bytes = field(repr=False)
    version: int
    identifier: str
    token: str
    """FMI's GUID or instantiation token."""
    is_once_per_process: bool


@dataclass(frozen=True)
class Model:
    """An FMU with its variables connected to ports, and its step, as a scenario uses it."""

    archive: Archive
    params: tuple[tuple[Variable, Any], ...]
    settings: dict[str, Variable]
    inputs: dict[int, Variable]
    """The input variables, by the index of their port in `Ports.inputs`."""
    answers: tuple[Variable, ...]
    """The variables that are connected to `Ports.outputs`, in that order."""
    signals: dict[str, Variable]
    """Further variables to log, by name."""
    step: int
    """The nanoseconds of one communication step."""
    steps_per_call: int
    notes: tuple[str, ...]


def integer_range(type_name: str) -> range:
    """The values of an integer type."""
    bits = 8 * ctypes.sizeof(TYPES[type_name])
    return range(2**bits) if type_name.startswith("U") else range(-(2**bits) // 2, 2**bits // 2)
