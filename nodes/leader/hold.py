"""The demand by which the leader holds its speed once a run is over.

The driver's demand moves w = (hs + 1)(τs + 1)v by w' = χ_0 − αw, and v only follows w. So
χ_0 = αw stops w where it is, and the speed joins it with no new manoeuvre.
"""

import numpy as np

from nodes.leader.demand import STEP, Piecewise
from nodes.vehicle.car import Car
from nodes.vehicle.tally import Tally


def hold_speed(car: Car, tally: Tally, start: int) -> Piecewise:
    """The demand from `start` on, given the leader's tally at that instant."""
    v, a, u, chi = tally.final_v, tally.final_a, tally.final_u, tally.final_chi
    if tally.is_standing and u <= car.alpha * v:
        demand = min(chi, car.alpha * v)  # a release of the brake would be a new manoeuvre
    else:
        acceleration = a - car.alpha * v
        jerk = (u - a) / car.tau - car.alpha * acceleration
        demand = car.alpha * (v + (car.h + car.tau) * acceleration + car.h * car.tau * jerk)
    return Piecewise.after_zero(np.array([start]), np.array([[demand]]), STEP)
