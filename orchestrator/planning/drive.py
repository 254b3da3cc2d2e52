"""Builds the leader's demand (its input χ_0) from the steps, sine or recording in [leader].

`leader.held` says that a recorded acceleration keeps its value until the next sample.
"""

from dataclasses import dataclass
from math import pi

import numpy as np

from network.units import Floats, nanoseconds
from nodes.leader import demand as demands
from nodes.leader import recording
from nodes.vehicle.car import Car
from orchestrator.errors import InputError
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.scenario.vehicles import vehicle_keys

SETTLING_TIME_CONSTANTS = 4
"""Under a constant demand, the speed settles in about this many times 1/α, where α is the damping.
"""


@dataclass(frozen=True)
class LeaderInput:
    """The leader's demand, and its highest frequency in rad/s, which limits the step size."""

    demand: demands.Demand
    fastest_rate: float = 0.0
    recorded: tuple[Floats, Floats] | None = None
    """The recorded times (s) and speeds (m/s) that the demand reproduces, if there are any."""


def start_speed(leader: Leader, trace: Trace | None) -> float:
    """The platoon's speed at t = 0: a recorded speed overrides `leader.speed`."""
    return max(0.0, float(trace.values[0])) if trace and trace.signal == "speed" else leader.speed


def steady_from(scenario: Scenario, trace: Trace | None) -> float | None:
    """About when the leader's input leaves it at a steady speed, in seconds; None if never."""
    leader, damping = scenario.leader, vehicle_keys(scenario, 0).damping
    shift = scenario.script.shift if scenario.script else 0.0
    if trace and not leader.commanded:
        return shift + float(trace.time[-1])
    if trace:
        end, demand = float(trace.time[-1]), 0.0
    elif sine := leader.sine:
        end, demand = sine.start + sine.cycles / sine.frequency, 0.0
    else:
        end, demand = leader.steps[-1] if leader.steps else (0.0, 0.0)
    if damping > 0:
        return shift + end + SETTLING_TIME_CONSTANTS / damping
    return shift + end if demand == 0 else None


def build_leader_input(
    leader: Leader, trace: Trace | None, car: Car, duration: float
) -> LeaderInput:
    """The demand for the leader's trace, sine or steps. `car` is the leader; `duration` is in s."""
    if trace:
        return _from_recording(leader, trace, car, duration)
    if sine := leader.sine:
        end = min(sine.start + sine.cycles / sine.frequency, LONGEST_RUN)
        omega = 2 * pi * sine.frequency
        burst = demands.SineBurst(sine.amplitude, omega, nanoseconds(sine.start), nanoseconds(end))
        return LeaderInput(burst, omega)
    return LeaderInput(demands.steps(leader.steps or []))


def _from_recording(leader: Leader, trace: Trace, car: Car, duration: float) -> LeaderInput:
    """The demand with which the leader reproduces a recorded speed or acceleration."""
    horizon = recording.horizon_of(duration, leader.smoothing, car)
    needed = slice(np.searchsorted(trace.time, horizon) + 2)
    time, speed = trace.time[needed], trace.values[needed]
    if trace.signal == "acceleration":
        acceleration = trace.values[needed]
        if leader.commanded:
            return LeaderInput(recording.follow_command(time, acceleration, leader.held))
        time, gained = recording.integrate(time, acceleration, leader.held)
        speed = leader.speed + gained
    elif leader.commanded:
        raise InputError(
            "leader.commanded: the column read from the trace holds speed. Name the commanded "
            "acceleration's column with --acceleration (leader.acceleration_column)."
        )
    demand = recording.follow_speed(time, speed, car, leader.smoothing, duration)
    return LeaderInput(demand, recorded=(time, speed))
