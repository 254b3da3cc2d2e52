"""The paper's CACC, which is Ploeg's. It runs in continuous time, and with û = 0 it is plain ACC.

    e = g − r − hv          χ = kp·e + kd·e' + û          u' = (χ − u)/h

g is the gap, r the gap at a standstill, h the headway, and û the u of the car ahead as last
received. The law is linear, so the functions here take numbers, coefficients of a series, rows of
a matrix or Laplace transforms alike. The kernel, the check of a scenario and the certificate all
take the law from them.
"""

from typing import Any, NamedTuple, TypeVar

import numpy as np

from network.units import Floats
from nodes.jit import inlined

Signal = TypeVar("Signal", float, Any)


@inlined
def error_rate(h: float, relative_speed: Signal, acceleration: Signal) -> Signal:
    """The spacing error's rate e', from the relative speed and the car's own acceleration."""
    return relative_speed - h * acceleration


@inlined
def forcing(kp: float, kd: float, e: Signal, de: Signal, u_hat: Signal) -> Signal:
    """The forcing signal χ. `de` is the spacing error's rate."""
    return kp * e + u_hat + kd * de


@inlined
def command_change(h: float, chi: Signal, u: Signal, factor: float = 1.0) -> Signal:
    """The command's rate u', times `factor`."""
    return (chi - u) * (1 / h * factor)


class Loop(NamedTuple):
    """A follower's spacing loop. Polynomials in s have their highest power first."""

    tau: float
    alpha: float
    kp: float
    kd: float
    actuator_delay: float = 0.0
    sensor_delay: float = 0.0
    """In seconds. The polynomials leave both delays out."""

    @property
    def plant(self) -> Floats:
        """s(s + α)(τs + 1), which takes the car's position to its u."""
        return np.array([self.tau, 1 + self.alpha * self.tau, self.alpha, 0.0])

    @property
    def feedback(self) -> Floats:
        """kd·s + kp, which takes e to χ."""
        de, e = np.eye(2)
        return np.asarray(forcing(self.kp, self.kd, e, de, 0 * e))

    @property
    def characteristic(self) -> Floats:
        """The polynomial whose roots are the loop's poles."""
        return np.asarray(np.polyadd(self.plant, self.feedback), float)

    @property
    def highest_kp(self) -> float:
        """The loop is stable for every kp above zero and below this, by Routh and Hurwitz."""
        cubic, square, linear, _ = self.characteristic
        return float(square * linear / cubic / self._replace(kp=1.0).feedback[-1])
