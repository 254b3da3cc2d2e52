"""Builds a node's trigger from the [trigger] table."""

from math import inf

from network.units import nanoseconds
from nodes.plan import TriggerPlan
from orchestrator.scenario.trigger import Trigger


def plan_trigger(trigger: Trigger, tick: float) -> TriggerPlan:
    deadband = inf if trigger.kind == "periodic" else trigger.deadband
    step, miet, mati = map(nanoseconds, (tick, max(trigger.miet, tick), trigger.mati))
    return TriggerPlan(step, miet, mati, trigger.sigma, trigger.rho, deadband)


def longest_interval(trigger: Trigger) -> float:
    """The longest that a free sender stays silent."""
    return trigger.mati
