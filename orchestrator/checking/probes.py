"""Watches trigger code call by call, in a supervised child."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from network.units import SECOND, Floats, Records, nanoseconds
from nodes.plan import with_code
from nodes.user.call import Call, address_of
from nodes.user.contract import TriggerConfig
from nodes.user.hook import CFunction, Hook, UserCode, UserCodeError, python_hook
from orchestrator.engines.inline import Platoon
from orchestrator.engines.isolated import in_child
from orchestrator.planning.plan import Plan


@dataclass
class Calls:
    """One vehicle's calls in one run."""

    answers: list[int] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)

    def first_difference(self, other: "Calls") -> int | None:
        pairs = enumerate(zip(self.answers, other.answers, strict=True))
        return next((tick for tick, (one, two) in pairs if one != two), None)


@dataclass(frozen=True)
class Tap:
    """Stands between the kernel and the code, and writes down each call."""

    code: UserCode
    calls: Calls

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        hook = self.code.bind(config, call)
        function, address = CFunction(hook.address), address_of(call.sample)

        def decide() -> int:
            start = time.perf_counter()
            answer: int = function(hook.state, address)
            self.calls.seconds.append(time.perf_counter() - start)
            self.calls.answers.append(answer)
            if answer not in (0, 1):
                raise (
                    hook.failures[0]
                    if hook.failures
                    else UserCodeError(f"returned {answer}, which is not 0 or 1")
                )
            return answer

        tapped = python_hook(decide)
        tapped.surroundings = hook.surroundings
        return tapped


def watch(plans: Sequence[Plan]) -> list[Calls]:
    """The leader's calls in each plan, run one after the other in one fresh process."""

    def one(plan: Plan) -> Calls:
        calls = Calls()
        nodes = with_code(plan.nodes, 0, lambda code: Tap(code, calls))
        for _ in Platoon(nodes, plan.network).windows(plan.window):
            pass
        return calls

    return in_child(lambda: list(map(one, plans)), plans[0].scenario.clock.timeout)


def repeatable_times(runs: Sequence[Calls]) -> Floats:
    """Each call's least time over several runs, which leaves out the scheduler's interruptions."""
    return np.asarray(np.min([calls.seconds for calls in runs], axis=0))


def first_disagreement(ours: Records, theirs: Records) -> dict[str, Any] | None:
    """The first tick at which one of two packet logs has a packet that the other lacks."""
    sends = [
        {(nanoseconds(time), int(sender)) for time, sender in packets[["sent", "sender"]].tolist()}
        for packets in (ours, theirs)
    ]
    if first := min(sends[0] ^ sends[1], default=None):
        return {"time": first[0] / SECOND, "vehicle": first[1], "sends": first in sends[0]}
    return None
