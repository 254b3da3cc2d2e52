"""Builds a node's trigger from the [trigger] table."""

from math import inf

from network.units import SECOND, nanoseconds
from nodes.plan import TriggerPlan
from orchestrator.planning.usercode import prepare
from orchestrator.scenario.trigger import Trigger

CAM_INTERVALS = 0.1, 1.0


def timers(trigger: Trigger, tick: float) -> tuple[int, int]:
    """The shortest and the longest interval between a free sender's packets, in nanoseconds."""
    step = nanoseconds(tick)
    limits = CAM_INTERVALS if trigger.kind == "cam" else (trigger.miet, trigger.mati)
    shortest, longest = (max(1, -(-nanoseconds(limit) // step)) * step for limit in limits)
    return shortest, longest


def longest_interval(trigger: Trigger, tick: float) -> float:
    return timers(trigger, tick)[1] / SECOND


def plan_trigger(trigger: Trigger, tick: float, vehicle: int) -> TriggerPlan:
    rules = {"periodic": (0.0, inf), "send-on-delta": (0.0, trigger.delta)}
    sigma, deadband = rules.get(trigger.kind, (trigger.sigma, trigger.deadband))
    return TriggerPlan(
        nanoseconds(tick),
        *timers(trigger, tick),
        sigma,
        trigger.rho,
        deadband,
        is_cam=trigger.kind == "cam",
        code=prepare(trigger, vehicle) if trigger.is_user_code else None,
        guard=trigger.guard,
    )
