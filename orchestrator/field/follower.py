"""Simulates one follower behind the recorded cars, for calibration.py, with the kernel of a run.

v is a speed less the cruise speed, u a desired acceleration, τ the actuator's lag and α the
damping, as in docs/theory/model.md.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from network.link import NO_PACKETS, PACKET
from network.records import Structs
from network.units import SECOND, Floats, Records, nanoseconds
from nodes.heartbeat import NodeError
from nodes.node import Node
from nodes.plan import SIGNALS, NodePlan, window_ends
from nodes.vehicle.car import Car, Start, is_sampled, stride_for
from nodes.vehicle.pieces import BEFORE_START, NO_JUMP, View
from nodes.window import Workspace
from orchestrator.errors import InputError
from orchestrator.field.motion import spline_coefficients
from orchestrator.field.parameters import LINK_DELAY, Params
from orchestrator.field.recording import GRID_STEP, GRID_STEP_NS, Recording, time_derivative
from orchestrator.planning.cars import build_cars
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.model import Scenario

COMPARED_SIGNALS = ("speed", "acceleration", "gap")
PACKET_PERIOD = 0.02
"""In seconds. It is short, so that the fitted delay stands for nearly all of the data's age."""
SIMULATION_WINDOW = 30 * SECOND


class Follower:
    """Simulates one follower of a recorded platoon, with any parameters.

    Args:
        recording: The platoon, from the instant at which the car is to start.
        plan: The car's part in a run of the whole string, which says whose packets it receives.
        params_ahead: The parameters of the followers ahead of it, from the front.
    """

    def __init__(
        self, recording: Recording, plan: NodePlan, params_ahead: Sequence[Params]
    ) -> None:
        self._recording, self._params_ahead, self._workspace = recording, params_ahead, Workspace()
        self._speeds = recording.signals["speed"] - plan.car.cruise
        self._jerks = time_derivative(recording.signals["acceleration"])
        end = (len(self._speeds) - 1) * GRID_STEP_NS
        self._plan = replace(plan, radio=None, measures=(), duration=end, log_interval=GRID_STEP_NS)
        self._ahead = View.array(len(self._speeds))
        self._ahead["start"] = np.append(BEFORE_START, np.arange(0, end, GRID_STEP_NS))
        self._ahead["order"], self._ahead["v"][0, 0] = NO_JUMP, self._speeds[0, plan.vehicle - 1]
        self._ahead["v"][1:, :4] = spline_coefficients(self._speeds[:, plan.vehicle - 1])

    def simulate(
        self, keys: TomlTables, values: Params, speed_offset: float, is_coarse: bool
    ) -> Floats | None:
        """The COMPARED_SIGNALS by instant, or None if the car is not stable.

        A coarse simulation samples the law and the packets only at the recording's instants.
        """
        plan = self._plan
        tables = {"platoon": keys | {"followers": 1}, "leader": {"speed": plan.car.cruise}}
        try:
            car = build_cars(Scenario.model_validate(tables))[1]
        except (ValidationError, InputError):
            return None
        stride = stride_for(car.fastest_rate or 1.0)
        if is_coarse and is_sampled(car):
            car = replace(car, period=GRID_STEP_NS)
            stride = GRID_STEP_NS if car.has_no_lag else stride
        sources = {name: getattr(plan.car, name) for name in ("feed", "platoon_leader")}
        car = with_recorded_start(
            replace(car, stride=stride, **sources), self._recording, plan.vehicle, speed_offset
        )
        packets = self._packets(values, GRID_STEP if is_coarse else PACKET_PERIOD)
        signals = simulate_car(replace(plan, car=car), self._ahead, packets, self._workspace)
        return None if signals is None else compared_signals(signals)

    def _packets(self, params: Params, period: float) -> Records:
        """The packets that the car receives. Each sender's u comes from inverting its actuator.

        No recording holds u. The leader's actuator is taken to be like that of the car behind it.
        """
        if LINK_DELAY not in params:
            return NO_PACKETS
        plan, time, cars = self._plan, self._recording.time, [*self._params_ahead, params]
        arrivals = np.arange(0, plan.duration, nanoseconds(period))
        packets = np.zeros((len(arrivals), len(plan.hears)), PACKET)
        for column, sender in zip(packets.T, plan.hears, strict=True):
            actuator, v = cars[max(sender - 1, 0)], self._speeds[:, sender]
            tau, alpha = actuator.get("actuator_lag", 0), actuator.get("damping", 0)
            dv = self._recording.signals["acceleration"][:, sender]
            u = tau * self._jerks[:, sender] + (1 + alpha * tau) * dv + alpha * v
            sent = arrivals / SECOND - cars[sender].get(LINK_DELAY, 0)
            column["sender"], column["sent"], column["arrived"] = sender, arrivals, arrivals
            column["value"] = np.interp(sent + actuator.get("actuator_delay", 0), time, u)
            column["speed"] = plan.car.cruise + np.interp(sent, time, v)
        return packets.ravel()


def compared_signals(logged: Floats) -> Floats:
    """The COMPARED_SIGNALS of one car's log, with the acceleration taken as a recording's is.

    A sampled law's own acceleration jumps, and would make the errors jump with its delay.
    """
    speed, gap = (logged[SIGNALS.index(name)] for name in ("speed", "gap"))
    return np.array([speed, time_derivative(speed), gap])


def with_recorded_start(
    car: Car, recording: Recording, vehicle: int, speed_offset: float = 0.0
) -> Car:
    """The car, starting at its recorded speed and gap. With no gap, it starts at its steady one."""
    speeds, gap = recording.signals["speed"][0], recording.signals["gap"][0, vehicle]
    v = max(speeds[vehicle] + speed_offset - car.cruise, car.lowest_v)
    e = gap - car.r - car.h * (car.cruise + v) if np.isfinite(gap) else car.start.e
    relative = speeds[vehicle - 1] - (car.cruise + v)
    return replace(car, start=Start(v, e, relative, speeds[car.platoon_leader] - car.cruise))


def simulate_car(
    plan: NodePlan, ahead: Structs[View], packets: Records, workspace: Workspace
) -> Floats | None:
    """One car's logged signals, given the motion ahead and its packets. None if it diverges."""
    node, start, signals = Node(plan, workspace, lambda _: np.empty(0, np.int64)), 0, []
    for until in window_ends(plan.duration, SIMULATION_WINDOW):
        first, last = np.searchsorted(ahead["start"], [start, until]).tolist()
        arrivals = packets[slice(*np.searchsorted(packets["arrived"], [start, until]))]
        try:
            signals.append(node.advance(until, ahead[first - 1 : last], arrivals).signals)
        except NodeError:
            return None
        start = until
    return np.hstack(signals)
