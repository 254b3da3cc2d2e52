"""The Python face of a sampled controller: its state between windows, and users' code in it."""

from math import inf
from typing import Any

from network.records import Structs
from network.units import NEVER
from nodes import heartbeat
from nodes.plan import NodePlan
from nodes.user.call import address_of
from nodes.user.hook import ControllerCode, Hook, UserCodeError, failure, starting, user_seed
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
        self._hook = plan.code and self._start(plan.code, user_seed(seed, run, plan.vehicle, ROLE))

    def move(self, inputs: Inputs, pieces: Structs[Piece], count: int) -> int:
        """As `motion.move`. Raises NodeError if users' code fails."""
        if not self._hook:
            return move_sampled(self._own, inputs, pieces, count, heartbeat.own)
        heartbeat.announce(ROLE, self._plan.vehicle)
        with self._hook.surroundings:
            count = move_sampled(self._own, inputs, pieces, count, heartbeat.own)
        if count == FAILED:
            wrong = UserCodeError(
                f"returned {self._own.call.command}, which is not a finite number"
            )
            error = self._hook.failures[0] if self._hook.failures else wrong
            raise failure(ROLE, self._plan.vehicle, self._own.failed_at, error)
        return count

    def add_to(self, metrics: Structs[Metrics]) -> None:
        """Write what only the controller knows into an array of one car's metrics."""
        add_conduct(self._own, metrics[0])

    def _start(self, code: ControllerCode, seed: int) -> Hook:
        call: Any = self._fields["call"]
        with starting(ROLE, self._plan.vehicle):
            hook = code.bind(seed, call)
        self._fields["function"], self._fields["user_state"] = hook.address, hook.state
        self._fields["call_address"] = address_of(call)
        return hook
