"""What a sampled law is made of, and what it can know."""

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
    """Since it was sent; infinite if this car is not heard at all. Only users' code is told."""


class Observation(Struct):
    """All that a car knows at one instant, in SI units: `platoon_controller_sample` in C."""

    time: float
    gap: float
    relative_speed: float
    """Δv. It and the gap come from the sensor, with its delay and noise."""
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
def constant_headway(own: Any, speed: float) -> float:
    """The spacing policy r + hv."""
    gap: float = own.standstill_gap + own.headway * speed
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
    """u passes through the car's lag and damping, and is sent to the car behind. A fit to whole
    cars gives the acceleration itself, and has no radio."""
    hears: Hears = "nobody"
    """Whose packets it needs. "leader" includes the car ahead."""
    fallback: "Law | None" = None
    """What drives while those packets are missing, with its default parameters."""
    reverses: bool = True
    dead_time: Callable[[Any], float] = lambda _: 0.0
    """The seconds from a reading to its effect, on top of the actuator's."""
    top_speed: Callable[[Any], float] = lambda _: float("inf")
    """There is a steady gap only below this."""

    @property
    def params(self) -> dict[str, Param]:
        """By their names in `control.params`."""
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
