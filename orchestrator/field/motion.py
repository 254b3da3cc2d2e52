"""Computes a recorded car's measures, such as its least gap, with the code that measures a run.

The kernel takes motion as polynomial pieces, so the smoothed samples become cubic splines.
"""

from math import inf

import numpy as np
from scipy.interpolate import CubicSpline

from network.records import Structs
from network.units import NEVER, Floats, nanoseconds
from nodes.vehicle.averages import Average
from nodes.vehicle.car import DEMAND, NOTHING, Car
from nodes.vehicle.extremes import COLLISION_GAP
from nodes.vehicle.measuring import measure
from nodes.vehicle.metrics import MEASURES, NOT_CLOSING, empty_metrics, values_of
from nodes.vehicle.pieces import Piece
from orchestrator.field.recording import GRID_STEP, GRID_STEP_NS, Recording
from orchestrator.growth import finite

MIN_MOVING_SPEED = 2.0
"""In m/s. The mean time gap leaves out slower driving, at which it grows without bound."""

_NEED_SPACING_POLICY = ("max_spacing_error",)
_TTC = "min_time_to_collision"


def spline_coefficients(values: Floats) -> Floats:
    """The spline's coefficients from each instant of the grid to the next, lowest power first."""
    return np.asarray(CubicSpline(np.arange(len(values)) * GRID_STEP, values).c[::-1].T)


def measures_of(recording: Recording, vehicle: int) -> dict[str, float | None]:
    """The car's value of every measure of a run, and its mean time gap. None where unknown."""
    speed, gap = (recording.signals[name][:, vehicle] for name in ("speed", "gap"))
    has_gap = bool(np.isfinite(gap).all())
    pieces: Structs[Piece] = Piece.array(len(speed) - 1)
    pieces["start"] = np.arange(len(pieces)) * GRID_STEP_NS
    pieces["v"][:, :4] = spline_coefficients(speed)
    pieces["e"][:, :4] = spline_coefficients(np.nan_to_num(gap))
    # With no cruise speed, headway h or standstill gap r, v is the speed and e is the gap.
    # A car with no recorded gap is measured as a leader.
    car = Car(
        h=0.0,
        tau=1.0,
        alpha=0.0,
        kp=0.0,
        kd=0.0,
        r=0.0,
        cruise=0.0,
        origin=0.0,
        max_acceleration=inf,
        max_braking=inf,
        lowest_v=-inf,
        feed=NOTHING if has_gap else DEMAND,
        stale_after=NEVER,
    )
    computed = [entry for entry in MEASURES if entry.name not in (*_NEED_SPACING_POLICY, _TTC)]
    metrics = empty_metrics(NEVER, [entry.name for entry in computed], has_chi=False)
    end = len(pieces) * GRID_STEP_NS
    measure(car.record, pieces, len(pieces), end, metrics[0])
    for entry in computed:
        if not entry.moving_average:
            continue
        # A recording does not start from a steady speed, so its first seconds only fill the mean.
        average, first = Average(entry, car), nanoseconds(entry.moving_average.seconds)
        average.add(pieces, (0, first, end), metrics.copy())
        average.add(pieces, (first, end, end), metrics)
    values = {entry.name: finite(values_of(entry, metrics)[0]) for entry in MEASURES}
    moving = (speed > MIN_MOVING_SPEED) & recording.has_gap[:, vehicle]
    time_gap = float(np.mean(gap[moving] / speed[moving])) if moving.any() else None
    values[_TTC] = _least_time_to_collision(recording, vehicle) if has_gap else None
    return values | dict.fromkeys(_NEED_SPACING_POLICY) | {"mean_time_gap": time_gap}


def _least_time_to_collision(recording: Recording, vehicle: int) -> float | None:
    """Uses the relative speed, since in the gap's rate a sensor's jump looks like closing in."""
    speeds, gap = recording.signals["speed"], recording.signals["gap"][:, vehicle]
    if gap.min() < COLLISION_GAP:  # a collision
        return 0.0
    is_known = recording.is_clear_of_holes[:, vehicle - 1 : vehicle + 1].all(axis=1)
    rate = np.max((speeds[:, vehicle] - speeds[:, vehicle - 1]) / gap, where=is_known, initial=0)
    return float(1 / rate) if rate > NOT_CLOSING else None
