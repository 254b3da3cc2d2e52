"""A car's constants, in the paper's symbols."""

from dataclasses import astuple, dataclass, fields
from functools import cached_property
from math import floor, log10

import numpy as np

from network.units import SECOND, Record
from nodes.vehicle.pieces import REACH

# Where û comes from.
DRIVER = 0  # the leader has kp = kd = 0, so its û is the driver's demand χ_0
IDEAL = 1  # the u ahead, at every instant
PACKETS = 2  # each packet's value
RESET = 3  # the u ahead, at the instant of each arrival
NOTHING = 4  # plain ACC

LONGEST_STRIDE = 0.05


@dataclass(frozen=True)
class Car:
    h: float
    tau: float
    alpha: float
    kp: float
    kd: float
    r: float
    """The gap at a standstill."""
    cruise: float
    """The speed to which v is relative."""
    origin: float
    """The position at t = 0."""
    max_acceleration: float
    max_braking: float
    lowest_v: float
    feed: int
    stale_after: int

    @cached_property
    def record(self) -> Record:
        """The same fields, for compiled code."""
        return np.array([astuple(self)], CAR)[0]

    @property
    def loop(self) -> list[float]:
        """The spacing loop's characteristic polynomial, s(s + α)(τs + 1) + kd·s + kp."""
        return [self.tau, 1 + self.alpha * self.tau, self.alpha + self.kd, self.kp]

    @property
    def fastest_rate(self) -> float:
        """In 1/s. The last term keeps what a jump beyond SHARP does to a follower near 1e-9."""
        poles = np.abs(np.roots(self.loop)).max()
        coupling = ((self.kd + self.kp * LONGEST_STRIDE) / (self.h * self.tau)) ** (1 / 3)
        return float(max(1 / self.tau, 1 / self.h, self.alpha, poles, 4 * coupling))

    @property
    def slowest_time_constant(self) -> float:
        """In seconds, while the leader holds its speed."""
        if self.feed == DRIVER:
            return max(self.h, self.tau)
        return max(self.h, self.tau, float(-1 / np.roots(self.loop).real.max()))


CAR = np.dtype([(field.name, "i8" if field.type is int else "f8") for field in fields(Car)])


def stride_for(rate: float) -> int:
    """The longest piece, from the 1-2-5 series, for motion no faster than `rate`."""
    longest = round(min(REACH / rate, LONGEST_STRIDE) * SECOND)
    decade: int = 10 ** floor(log10(longest))
    return max(step * decade for step in (1, 2, 5) if step * decade <= longest)
