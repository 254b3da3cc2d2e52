"""The definition of a sampled control law, and the observations that it is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import get_annotations
from typing import Annotated, Any, Literal, NamedTuple

from network.records import Struct
from nodes.jit import inlined

Output = Literal["u", "acceleration"]
Hears = Literal["nobody", "ahead", "leader"]

MOST_CONSTANTS = 8


class Heard(Struct):
    """The newest packet from one car. Until one comes, it is that car's state at t = 0."""

    u: float
    speed: float
    age: float
    """The seconds since it was sent, or infinite if that car is not heard. For users' code."""


class Observation(Struct):
    """All that a car knows at one instant, in SI units: `platoon_controller_sample` in C."""

    time: float
    gap: float
    relative_speed: float
    """The speed ahead less the car's own. It and the gap have the sensor's delay and noise."""
    position: float
    speed: float
    acceleration: float
    u: float
    """The last command."""
    ahead: Heard
    leader: Heard


class Within(NamedTuple):
    """The values that a parameter may have, ends included."""

    least: float
    most: float


class Param(NamedTuple):
    """A key of `control.params`."""

    default: float
    limits: Within


@inlined
def constant_headway(constants: Any, speed: float) -> float:
    """The spacing policy r + hv."""
    gap: float = constants.standstill_gap + constants.headway * speed
    return gap


@dataclass(frozen=True)
class Law:
    """A controller that is run every `control.period`, and whose output is held in between."""

    constants: Any
    """A NamedTuple of floats. A field with a default is a key of `control.params`, less any
    trailing underscore, and is annotated with its limits. The others are keys of [platoon]."""
    command: Callable[[Any, Observation], float]
    steady_gap: Callable[[Any, float], float] = constant_headway
    """The gap that it keeps at a steady speed. Both functions are `inlined`."""
    output: Output = "u"
    """u passes through the car's lag and damping, and is sent to the car behind. A law fitted to
    real cars' motion gives the acceleration itself, and its car has no radio."""
    hears: Hears = "nobody"
    """Whose packets it needs. "leader" includes the car ahead."""
    fallback: "Law | None" = None
    """What drives while those packets are missing, with its default parameters."""
    reverses: bool = True
    dead_time: Callable[[Any], float] = lambda _: 0.0
    """The seconds from a reading to its effect, on top of the actuator's."""
    top_speed: Callable[[Any], float] = lambda _: float("inf")
    """The speed below which the law has a steady gap."""

    @property
    def params(self) -> dict[str, Param]:
        """The law's parameters, by their names in `control.params`."""
        kinds = get_annotations(self.constants)
        return {
            name.rstrip("_"): Param(default, kinds[name].__metadata__[0])
            for name, default in self.constants._field_defaults.items()
        }

    @property
    def platoon_keys(self) -> list[str]:
        """The keys of [platoon] that are among its constants."""
        kind = self.constants
        return [name for name in kind._fields if name not in kind._field_defaults]


@dataclass(frozen=True)
class Tuning(Struct):
    """A law with its constants, as compiled code takes it. dispatch.py makes and reads it."""

    law: int
    constants: Annotated[Sequence[float], MOST_CONSTANTS]


CONTINUOUS = Tuning(-1, (0.0,) * MOST_CONSTANTS)
"""Stands for the paper's law."""
