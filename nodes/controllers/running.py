"""Drives a sampled controller from Python: its state between windows, and users' code in it."""

from dataclasses import replace
from functools import partial
from math import inf
from typing import Any

import numpy as np

from network.records import Structs
from network.units import NEVER, Floats, Records, nanoseconds
from nodes import heartbeat
from nodes.plan import NodePlan
from nodes.user.call import address_of
from nodes.user.hook import (
    CFunction,
    ControllerCode,
    Hook,
    UserCodeError,
    failure,
    python_hook,
    starting,
    user_seed,
)
from nodes.vehicle.events import Inputs
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.pieces import Piece
from nodes.vehicle.sampled import FAILED, Controller, add_conduct, move_sampled

ROLE = "controller"


def controller_at_start(plan: NodePlan) -> Structs[Controller]:
    """An array of one controller, which has heard no packet yet."""
    car, own = plan.car, Controller.array(1)
    own["car"], own["vehicle"], own["failed_at"] = car.record, plan.vehicle, NEVER
    reading = own["call"]["reading"]
    reading["ahead"] = 0.0, car.cruise + (car.start.v + car.start.relative_speed), inf
    reading["leader"] = 0.0, car.cruise + car.start.leader_v, inf
    return own


class SampledControl:
    """One vehicle's sampled controller, for one run. `seed` and `run` are the scenario's."""

    def __init__(self, plan: NodePlan, seed: int, run: int) -> None:
        self._plan, self._fields = plan, controller_at_start(plan)
        self._own = self._fields[0]
        self._log: _SignalLog | None = None
        self._hook = plan.code and self._start(plan.code, user_seed(seed, run, plan.vehicle, ROLE))

    def move(self, inputs: Inputs, pieces: Structs[Piece], count: int) -> int:
        """As `motion.move`. Raises NodeError if users' code fails."""
        if not self._hook:
            return move_sampled(self._own, inputs, pieces, count, heartbeat.own)
        heartbeat.announce(ROLE, self._plan.vehicle)
        with self._hook.context:
            count = move_sampled(self._own, inputs, pieces, count, heartbeat.own)
        if count == FAILED:
            wrong = UserCodeError(
                f"returned {self._own.call.command}, which is not a finite number"
            )
            error = self._hook.failures[0] if self._hook.failures else wrong
            raise failure(ROLE, self._plan.vehicle, self._own.failed_at, error)
        return count

    def signals(self, logged: range) -> dict[str, Floats]:
        """The code's own signals at these instants of the last window, by their columns."""
        return self._log.take(logged) if self._log else {}

    def add_to(self, metrics: Structs[Metrics]) -> None:
        """Write what only the controller knows into an array of one car's metrics."""
        add_conduct(self._own, metrics[0])

    def _start(self, code: ControllerCode, seed: int) -> Hook:
        call: Any = self._fields["call"]
        with starting(ROLE, self._plan.vehicle):
            hook = code.bind(seed, call)
        if hook.signals and hook.signals[0]:
            self._log = _SignalLog(hook, call, *hook.signals)
            hook = replace(hook, function=python_hook(self._log.ask).function, owned=hook)
        self._fields["function"], self._fields["user_state"] = hook.address, hook.state
        self._fields["call_address"] = address_of(call)
        return hook


class _SignalLog:
    """Makes the calls of a controller that logs signals, and keeps their values after each."""

    def __init__(self, hook: Hook, call: Records, names: tuple[str, ...], values: Floats) -> None:
        self._call = partial(CFunction(hook.address), hook.state, address_of(call))
        self._now, self._values = call["reading"]["time"].item, values
        self._columns = [f"{ROLE}_{name}" for name in names]
        self._times, self._rows = [-1], [values.tolist()]

    def ask(self) -> int:
        status: int = self._call()
        self._times.append(nanoseconds(self._now()))
        self._rows.append(self._values.tolist())
        return status

    def take(self, logged: range) -> dict[str, Floats]:
        """Each instant gets the values of the last call up to it. Earlier calls are forgotten."""
        instants = np.arange(logged.start, logged.stop, logged.step)
        rows = np.array(self._rows)[np.searchsorted(self._times, instants, side="right") - 1]
        del self._times[:-1], self._rows[:-1]
        return dict(zip(self._columns, rows.T, strict=True))
