"""Finds whether the leader's actuator limits keep it from the drive that the scenario gives it.

The leader is not steered back to its drive, so a limit that binds changes the whole manoeuvre.
"""

from collections.abc import Iterator
from math import ceil, inf

import numpy as np

from network.units import SECOND, Floats
from nodes.leader.demand import Demand, Piecewise, SineBurst
from nodes.vehicle.car import Car

_STEP, _MOST_STEPS = 0.01, 2**20
"""The leader's motion is computed in steps of this many seconds, or longer ones in a long run."""
_MARGIN = 1.01
"""A limit counts as exceeded from this multiple of it, which is beyond the error of those steps."""


def notes_on_limits(car: Car, demand: Demand, duration: float) -> Iterator[str]:
    """A warning for each limit of the leader `car` that its demand exceeds within `duration` s."""
    if car.max_braking == car.max_acceleration == inf:
        return
    time, acceleration = unlimited_acceleration(car, demand, duration)
    for key, limit, needed in (
        ("max_braking", car.max_braking, -acceleration),
        ("max_acceleration", car.max_acceleration, acceleration),
    ):
        if (beyond := time[needed > _MARGIN * limit]).size:
            yield (
                f"The leader does not keep to its drive, which needs up to {needed.max():.3g} m/s² "
                f"where its {key} is {limit:.3g}, first at t = {beyond[0]:.1f} s. It is not "
                "steered back afterwards. To let it follow, set "
                f"vehicle.0.{key} = {ceil(10 * _MARGIN * needed.max()) / 10:g}."
            )


def unlimited_acceleration(car: Car, demand: Demand, duration: float) -> tuple[Floats, Floats]:
    """Times in s, and the true acceleration in m/s² that the leader would have without limits."""
    count = min(ceil(duration / _STEP), _MOST_STEPS)
    step = duration / count
    time = (np.arange(count) + 0.5) * step

    def lagged(signal: Floats, lag: float) -> Floats:
        """The signal through 1/(lag·s + 1), if it is constant around each of the times."""
        ages = np.maximum(np.arange(count + 1) - 0.5, 0) * step
        weights, size = -np.diff(np.exp(-ages / lag)), 2 << count.bit_length()
        return np.fft.irfft(np.fft.rfft(signal, size) * np.fft.rfft(weights, size))[:count]

    chi = _demand_at(demand, time - car.actuator_delay / SECOND)
    acceleration = lagged(lagged(chi, car.h), car.tau)
    if car.alpha:
        acceleration = acceleration - lagged(acceleration, 1 / car.alpha)
    # A car that may not reverse stands while this speed falls below its lowest so far.
    v = np.cumsum(acceleration) * step
    is_standing = v <= np.minimum(np.minimum.accumulate(v), car.lowest_v)
    return time, np.where(is_standing, 0.0, acceleration)


def _demand_at(demand: Demand, time: Floats) -> Floats:
    if isinstance(demand, SineBurst):
        since = time - demand.start / SECOND
        is_on = (since >= 0) & (time < demand.end / SECOND)
        return np.where(is_on, demand.amplitude * np.sin(demand.omega * since), 0.0)
    assert isinstance(demand, Piecewise)
    starts = demand.starts / SECOND
    piece = np.maximum(np.searchsorted(starts, time, side="right") - 1, 0)
    since, values = time - starts[piece], np.zeros(len(time))
    for coefficients in demand.coefficients.T[::-1]:
        values = values * since + coefficients[piece]
    return values
