"""Turns a recorded drive into the demand χ_0 that makes the leader repeat it.

The speed is smoothed into a quintic spline. The model then inverts exactly, piece by piece:

    a = v' + αv        u = a + τa'        χ_0 = u + hu'

The symbols are those of docs/theory/model.md. v is relative to the initial speed, `car.cruise`.
"""

from dataclasses import replace
from math import ceil

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from network.units import SECOND, Floats, all_nanoseconds
from nodes.leader.demand import CURVATURE_JUMP, STEP, Piecewise
from nodes.vehicle.car import Car, stride_for
from nodes.vehicle.pieces import SHARE_OF_TIME_CONSTANT

# Row k: the coefficient of x^k in a uniform quintic B-spline, by its six control points.
_BASIS = (
    np.array(
        [
            [1, 26, 66, 26, 1, 0],
            [-5, -50, 0, 50, 5, 0],
            [10, 20, -60, 20, 10, 0],
            [-10, 20, 0, -20, 10, 0],
            [5, -20, 30, -20, 5, 0],
            [-1, 5, -10, 10, -5, 1],
        ]
    )
    / 120
)
_OVERSAMPLING = 5
"""The recording is read this many times between two control points, against aliasing."""

CATCH_UP = 8
"""A leader that starts behind the recording catches up in this many smoothing widths."""


def horizon_of(duration: float, smoothing: float, car: Car) -> float:
    """The time after which nothing in a recording affects a run of this duration."""
    return duration + 20 * smoothing + car.actuator_delay / SECOND


def follow_speed(
    time: Floats, speed: Floats, car: Car, smoothing: float, duration: float
) -> Piecewise:
    """The demand that repeats a speed recording. The driver allows for the car's dead time.

    A recording that ends within the run is followed to its last speed. So is a stop that is under
    way at the run's end, since `hold.py` would carry the braking on into reverse.
    """
    has_ended, horizon = time[-1] <= duration + 1e-6, horizon_of(duration, smoothing, car)
    time, slowest = time - car.actuator_delay / SECOND, min(speed.min(), 0.0) - car.cruise
    spacing = stride_for(SHARE_OF_TIME_CONSTANT / (smoothing / 2))
    step = spacing / SECOND
    v = _smooth(time, speed - car.cruise, np.clip(time[-1], 0, horizon), step, smoothing)
    v = np.maximum(v, slowest)
    v = _start_in_cruise(v, step, smoothing)
    points = np.concatenate([[0.0, 0.0], v, np.full(5, v[-1])])
    series = sliding_window_view(points, 6) @ _BASIS.T / step ** np.arange(6)
    series[-1] = [v[-1], 0, 0, 0, 0, 0]

    a = _differentiate(series) + car.alpha * series
    u = a + car.tau * _differentiate(a)
    chi = u + car.h * _differentiate(u)
    starts = np.arange(len(chi)) * spacing
    # The speed at which the car would level off if the driver held it from each start.
    final_speeds = series[:, :3] @ [1, car.h + car.tau, 2 * car.h * car.tau]
    backwards, at_end = final_speeds < slowest - 1e-9, int(duration / step)
    is_stopping = not has_ended and backwards[at_end : at_end + 2].any()
    if is_stopping:
        stop = at_end + 1 + int(backwards[at_end + 1 :].argmin())
        starts = starts[: stop + 1]
        chi = np.vstack([chi[:stop], np.eye(6)[0] * car.alpha * final_speeds[stop]])
    return replace(
        Piecewise.after_zero(starts, chi, CURVATURE_JUMP), levels_off=bool(has_ended or is_stopping)
    )


def integrate(time: Floats, acceleration: Floats, held: bool) -> tuple[Floats, Floats]:
    """The times and the speed gained by them, from samples of the true acceleration.

    Samples are joined by a cubic, unless each is `held` until the next.
    """
    span = np.diff(time)
    if held:
        return time, np.append(0.0, np.cumsum(acceleration[:-1] * span))
    before, after = acceleration[:-1], acceleration[1:]
    jerk = _jerk(time, acceleration)
    slope_before, slope_after = jerk[:-1] * span, jerk[1:] * span
    halves = np.empty((len(span), 2))
    halves[:, 0] = (78 * before + 18 * after + 11 * slope_before - 5 * slope_after) * span / 192
    halves[:, 1] = (18 * before + 78 * after + 5 * slope_before - 11 * slope_after) * span / 192
    times = np.append(np.column_stack([time[:-1], time[:-1] + span / 2]), time[-1])
    return times, np.append(0.0, np.cumsum(halves))


def follow_command(time: Floats, command: Floats, held: bool) -> Piecewise:
    """A recording of the demand itself: straight lines or `held` steps, and zero after its end."""
    slope = np.zeros(len(time) - 1) if held else np.diff(command) / np.diff(time)
    series = np.vstack([np.column_stack([command[:-1], slope]), [0.0, 0.0]])
    return Piecewise.after_zero(all_nanoseconds(time), series, STEP)


def _jerk(time: Floats, acceleration: Floats) -> Floats:
    """Central differences, reduced next to a long pause so that the cubic cannot overshoot."""
    span = np.diff(time)
    longer = np.maximum(np.append(span[0], span), np.append(span, span[-1]))
    padded = np.pad(acceleration, 1, mode="edge")
    return np.asarray((padded[2:] - padded[:-2]) / (2 * longer))


def _smooth(time: Floats, v: Floats, end: float, step: float, width: float) -> Floats:
    """Gaussian smoothing, with no time shift, at every `step` until the speed has settled."""
    fine = step / _OVERSAMPLING
    radius = ceil(5 * width / fine)
    grid = np.arange(-radius, ceil(end / fine) + 2 * radius + 6 * _OVERSAMPLING) * fine
    # Mirrored through the first sample, the speed keeps its value and its slope at t = 0.
    mirrored = np.sign(grid) * np.interp(np.abs(grid), time, v)
    gaussian = np.exp(-0.5 * (np.arange(-radius, radius + 1) * fine / width) ** 2)
    return np.convolve(mirrored, gaussian / gaussian.sum(), mode="valid")[::_OVERSAMPLING]


def _start_in_cruise(v: Floats, step: float, width: float) -> Floats:
    """Fade the acceleration in, as a run starts with none, and then make up the speed missed."""
    v = np.pad(v, (0, max(0, ceil(CATCH_UP * width / step) + 4 - len(v))), mode="edge")
    time: Floats = (np.arange(len(v), dtype=np.float64) - 2) * step
    faded = np.cumsum(np.diff(v, prepend=0.0) * _smoothstep(time / (1.5 * width)))
    return np.asarray(faded + (v - faded) * _smoothstep(time / (CATCH_UP * width)))


def _smoothstep(x: Floats) -> Floats:
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


def _differentiate(series: Floats) -> Floats:
    return np.pad(series[:, 1:] * np.arange(1, series.shape[1]), ((0, 0), (0, 1)))
