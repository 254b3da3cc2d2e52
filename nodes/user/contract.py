"""What a trigger is given and what it answers. include/platoon_trigger.h is the same in C."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class TriggerConfig:
    """The scenario's settings for one vehicle, in SI units."""

    vehicle: int
    tick: float
    miet: float
    mati: float
    headway: float
    sigma: float
    rho: float
    deadband: float


@dataclass(slots=True)
class Sample:
    """One tick's inputs, in SI units."""

    time: float
    since_sent: float
    """Since the last packet, or since t = 0 before the first."""
    u: float
    """The desired acceleration, which a packet would carry."""
    last_sent: float
    chi: float
    position: float
    speed: float
    acceleration: float
    busy: bool
    """While a packet is unacknowledged, nothing can be sent."""
    config: TriggerConfig


class Trigger(Protocol):
    """A class that is built once for each vehicle, with `trigger.params` as keyword arguments."""

    def should_send(self, sample: Sample) -> bool:
        """Called at every tick, busy or not."""
