"""A car's constants, in the paper's symbols."""

from dataclasses import asdict, dataclass
from functools import cached_property
from math import floor, log10
from typing import Self

import numpy as np

from network.records import Struct
from network.units import SECOND, Floats
from nodes.controllers.cacc import Loop
from nodes.vehicle.pieces import REACH

# Where û comes from.
DRIVER = 0  # the leader has kp = kd = 0, so its û is the driver's demand χ_0
IDEAL = 1  # the u ahead, at every instant
PACKETS = 2  # each packet's value
RESET = 3  # the u ahead, at the instant of each arrival
NOTHING = 4  # plain ACC

LONGEST_STRIDE = 0.05


@dataclass(frozen=True)
class Car(Struct):
    """Python reads this object, and compiled code its `record`."""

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
    """Where û comes from."""
    stale_after: int
    """The age, in nanoseconds, at which a packet is dropped."""

    @cached_property
    def record(self) -> Self:
        """The same fields, for compiled code."""
        return self.new(**asdict(self))

    @property
    def cacc(self) -> Loop:
        """The spacing loop under the paper's law."""
        return Loop(self.tau, self.alpha, self.kp, self.kd)

    @property
    def loop(self) -> Floats:
        """The spacing loop's characteristic polynomial."""
        return self.cacc.characteristic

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


def stride_for(rate: float) -> int:
    """The longest piece, from the 1-2-5 series, for motion no faster than `rate`."""
    longest = round(min(REACH / rate, LONGEST_STRIDE) * SECOND)
    decade: int = 10 ** floor(log10(longest))
    return max(step * decade for step in (1, 2, 5) if step * decade <= longest)
