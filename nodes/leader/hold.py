"""The demand by which the leader holds its speed once a run is over.

The driver's demand moves w = (hs + 1)(τs + 1)v by w' = χ_0 − αw, and v only follows w. So
χ_0 = αw stops w where it is, and the speed joins it with no new manoeuvre. With a dead time φ,
the v in w is that of φ later. The symbols are those of docs/theory/model.md.
"""

import numpy as np

from network.records import Structs
from network.units import SECOND
from nodes.leader.demand import STEP, Piecewise
from nodes.vehicle.car import Car
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.pieces import Piece


def hold_speed(car: Car, metrics: Metrics, pieces: Structs[Piece], start: int) -> Piecewise:
    """The demand from `start` on, given the leader's metrics and its pieces up to that instant."""
    v, a, u, chi = metrics.final_v, metrics.final_a, metrics.final_u, metrics.final_chi
    if metrics.is_standing and u <= car.alpha * v:
        demand = min(chi, car.alpha * v)  # a release of the brake would be a new manoeuvre
    else:
        acceleration = a - car.alpha * v
        jerk = (u - a) / car.tau - car.alpha * acceleration
        demand = car.alpha * (v + (car.h + car.tau) * acceleration + car.h * car.tau * jerk)
        if car.actuator_delay:
            # The y of `_pending_change`.
            y = v + car.tau * acceleration
            demand += car.alpha * (1 - car.h * car.alpha) * _pending_change(car, y, pieces, start)
    return Piecewise.after_zero(np.array([start]), np.array([[demand]]), STEP)


def _pending_change(car: Car, y: float, pieces: Structs[Piece], now: int) -> float:
    """How much the commands still in the dead time will change y = (τs + 1)v; y' = u − αy."""
    # Earlier pieces add nothing, and an engine may keep any number of them.
    pieces = pieces[
        max(int(np.searchsorted(pieces["start"], now - car.actuator_delay, "right")) - 1, 0) :
    ]
    nodes, weights = np.polynomial.legendre.leggauss(6)
    edges = (np.append(pieces["start"], now) - now) / SECOND
    inside = np.maximum(edges, -car.actuator_delay / SECOND)
    half = np.diff(inside) / 2
    times = inside[:-1] + half * (nodes[:, None] + 1)
    u = np.polynomial.polynomial.polyval(times - edges[:-1], pieces["u"].T, tensor=False)
    gained = weights @ (np.exp(car.alpha * times) * u) @ half
    return float(gained + y * np.expm1(-car.alpha * car.actuator_delay / SECOND))
