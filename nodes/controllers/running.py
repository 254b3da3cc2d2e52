"""Runs a sampled controller from Python: keeps its state, and starts a user's code for it.

A `reading` is the controller's input at one instant. A car's v is relative to its `cruise` speed.
"""

from math import inf
from typing import Any

import numpy as np

from network.records import Structs
from network.units import NEVER, Floats, Records, nanoseconds
from nodes import heartbeat
from nodes.plan import NodePlan
from nodes.user.hook import (
    Hook,
    UserCodeError,
    describe_unusable,
    failure,
    python_hook,
    starting,
    user_seed,
)
from nodes.vehicle.car import Car
from nodes.vehicle.events import Inputs
from nodes.vehicle.measuring import DIVERGENCE_LIMIT
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.pieces import Piece
from nodes.vehicle.sampled import (
    FAILED,
    ControlledCar,
    Controller,
    UserController,
    move_sampled,
    note_controller,
)

ROLE = "controller"


def controller_at_start(car: Car) -> Structs[Controller]:
    """An array of one controller, which has heard no packet yet."""
    state = Controller.array(1)
    state["failed_at"], reading = NEVER, state["reading"]
    reading["ahead"] = 0.0, car.cruise + (car.start.v + car.start.relative_speed), inf
    reading["leader"] = 0.0, car.cruise + car.start.leader_v, inf
    return state


def start_controller(plan: NodePlan, user: Any, seed: int, run: int) -> Hook:
    """Start a user's controller, and give its addresses to an array of one `UserController`."""
    assert plan.code
    with starting(ROLE, plan.vehicle):
        hook = plan.code.bind(user_seed(seed, run, plan.vehicle, ROLE), user["call"])
    user["function"], user["user_state"] = hook.address, hook.state
    user["run"] = run
    return hook


class SampledControl:
    """One vehicle's sampled controller, for one run. `seed` and `run` are the scenario's."""

    def __init__(self, plan: NodePlan, seed: int, run: int) -> None:
        user_code = UserController.array(1 if plan.code else 0)
        state = controller_at_start(plan.car)[0]
        self._controlled = ControlledCar(plan.vehicle, plan.car.record, state, user_code)
        self._hook = hook = start_controller(plan, user_code, seed, run) if plan.code else None
        self._log: _SignalLog | None = None
        if hook and hook.signals and hook.signals[0]:
            self._log = _SignalLog(hook, user_code["call"], *hook.signals)
            self._logging_hook = python_hook(self._log.ask)
            user_code["function"] = self._logging_hook.address

    def move(self, inputs: Inputs, pieces: Structs[Piece], count: int) -> int:
        """Add a window's pieces, and return their new count. Raises NodeError if the code fails."""
        if not self._hook:
            return move_sampled(self._controlled, inputs, pieces, count, heartbeat.own)
        with self._hook.context:
            count = move_sampled(self._controlled, inputs, pieces, count, heartbeat.own)
        if count == FAILED:
            state = self._controlled.state
            if abs(state.reading.u) >= DIVERGENCE_LIMIT:  # the run diverged, so the code overflowed
                raise heartbeat.divergence(self._controlled.vehicle, state.failed_at)
            wrong = UserCodeError(f"returned {describe_unusable(state.command)}")
            error = self._hook.failures[0] if self._hook.failures else wrong
            raise failure(ROLE, self._controlled.vehicle, state.failed_at, error)
        return count

    def signals(self, logged: range) -> dict[str, Floats]:
        """The code's own signals at these instants of the last window, by their columns."""
        return self._log.take(logged) if self._log else {}

    def add_to(self, metrics: Structs[Metrics]) -> None:
        """Write what only the controller knows into an array of one car's metrics."""
        note_controller(self._controlled, metrics[0])


class _SignalLog:
    """Makes the calls of a controller that logs signals, and keeps their values after each."""

    def __init__(self, hook: Hook, call: Records, names: tuple[str, ...], values: Floats) -> None:
        self._call = hook.caller(call)
        self._now, self._values = call["reading"]["time"].item, values
        self._columns = [f"{ROLE}_{name}" for name in names]
        self._times, self._rows = [-1], [values.tolist()]

    def ask(self) -> int:
        status = self._call()
        self._times.append(nanoseconds(self._now()))
        self._rows.append(self._values.tolist())
        return status

    def take(self, logged: range) -> dict[str, Floats]:
        """Each instant gets the values of the last call up to it. Earlier calls are forgotten."""
        instants = np.arange(logged.start, logged.stop, logged.step)
        rows = np.array(self._rows)[np.searchsorted(self._times, instants, side="right") - 1]
        del self._times[:-1], self._rows[:-1]
        return dict(zip(self._columns, rows.T, strict=True))
