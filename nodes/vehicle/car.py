"""A car's constants, in SI units and the symbols of docs/theory/model.md."""

from dataclasses import astuple, dataclass
from functools import cached_property
from math import floor, log10
from typing import Self, cast

import numpy as np

from network.records import Struct
from network.units import NEVER, SECOND
from nodes.controllers.cacc import Loop
from nodes.controllers.law import CONTINUOUS, Tuning
from nodes.jit import inlined
from nodes.vehicle.pieces import SHARE_OF_TIME_CONSTANT

# The values of `Car.feed`: where the feed-forward term û comes from.
DEMAND = 0  # the leader has kp = kd = 0, so its û is the driver's demand χ_0
IDEAL = 1  # the u ahead, at every instant
PACKETS = 2  # each packet's value
RESET = 3  # the u ahead, at the instant of each arrival
NOTHING = 4  # plain ACC

LONGEST_STRIDE = 0.05
"""In seconds."""


@dataclass(frozen=True)
class Start(Struct):
    """A car's state at t = 0, and what its sensor shows of earlier times."""

    v: float = 0.0
    e: float = 0.0
    relative_speed: float = 0.0
    leader_v: float = 0.0
    """The v of its platoon's leader."""


EVEN_START = Start()


@dataclass(frozen=True)
class Car(Struct):
    """Python reads this object, and compiled code its `record`. Integer times are in ns."""

    h: float
    """The time headway."""
    tau: float
    """The actuator's lag."""
    alpha: float
    """The damping."""
    kp: float
    kd: float
    r: float
    """The gap at a standstill. Under every law, e is the gap less r + h·speed."""
    cruise: float
    """The speed to which v is relative."""
    origin: float
    """The position at t = 0."""
    max_acceleration: float
    max_braking: float
    lowest_v: float
    feed: int
    """Where û comes from."""
    stale_after: int
    """The age at which a packet is dropped."""

    start: Start = EVEN_START
    actuator_delay: int = 0
    sensor_delay: int = 0
    gap_noise: float = 0.0
    speed_noise: float = 0.0
    noise_until: int = NEVER
    period: int = NEVER
    """The time between two calls of a sampled law, and between two draws of the noise."""
    control: Tuning = CONTINUOUS
    fallback: Tuning = CONTINUOUS
    """The sampled law that takes over after `stale_after`."""
    has_no_lag: bool = False
    """Whether u is the acceleration itself, with no lag between them."""
    platoon_leader: int = 0
    """The vehicle that its law takes for the leader."""
    hears_leader: bool = False
    """Whether that vehicle has a link to it, apart from that of the car ahead."""
    stride: int = NEVER
    """No piece of motion crosses a multiple of this."""

    @cached_property
    def record(self) -> Self:
        """The same fields, for compiled code."""
        return cast(Self, np.array([astuple(self)], self.dtype)[0])

    @property
    def cacc(self) -> Loop:
        """The spacing loop under the paper's law."""
        delays = self.actuator_delay / SECOND, self.sensor_delay / SECOND
        return Loop(self.tau, self.alpha, self.kp, self.kd, *delays)

    @property
    def fastest_rate(self) -> float:
        """The fastest rate of the motion between two events, in 1/s."""
        if is_sampled(self):
            return 0.0 if self.has_no_lag else max(1 / self.tau, self.alpha)
        poles = np.abs(np.roots(self.cacc.characteristic)).max()
        # This keeps the error near 1e-9 where a jump starts no piece (SHARP in pieces.py).
        coupling = ((self.kd + self.kp * LONGEST_STRIDE) / (self.h * self.tau)) ** (1 / 3)
        rate = float(max(1 / self.tau, 1 / self.h, self.alpha, poles, 4 * coupling))
        # A delayed signal is an earlier piece's series, which must reach twice as far.
        return 2 * rate if longest_delay(self) else rate


@inlined
def is_leader(car: Car) -> bool:
    """Whether the car is the first, which follows the driver's demand."""
    return car.feed == DEMAND


@inlined
def is_sampled(car: Car) -> bool:
    """Whether another law than the paper's drives the car, so that it has no χ."""
    return car.control.law >= 0


@inlined
def is_noisy(car: Car) -> bool:
    """Whether the car's sensor has noise."""
    return car.gap_noise > 0 or car.speed_noise > 0


@inlined
def longest_delay(car: Car) -> int:
    """The longer of the actuator's and the sensor's delay, in nanoseconds."""
    return max(car.actuator_delay, car.sensor_delay)


@inlined
def has_delay_or_noise(car: Car) -> bool:
    """Whether the car's sensor or actuator has a delay or noise."""
    return longest_delay(car) > 0 or is_noisy(car)


def stride_for(rate: float) -> int:
    """The longest piece, from the 1-2-5 series, that suits the time constant 1/`rate`."""
    longest = round(min(SHARE_OF_TIME_CONSTANT / rate, LONGEST_STRIDE) * SECOND)
    decade: int = 10 ** floor(log10(longest))
    return max(step * decade for step in (1, 2, 5) if step * decade <= longest)
