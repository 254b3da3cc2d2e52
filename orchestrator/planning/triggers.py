"""Builds a sender's transmitter and trigger from its [trigger] and [link] tables."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from network.link import LinkPlan
from network.units import SECOND, nanoseconds
from nodes.triggers.plan import TransmitterPlan, TriggerPlan
from nodes.triggers.radio import MODES
from nodes.triggers.rule import Setup
from nodes.triggers.rules import RULES
from nodes.user.hook import UserCode
from orchestrator.errors import InputError
from orchestrator.planning.channels import interval_limits
from orchestrator.planning.dynamic import design_dynamic
from orchestrator.planning.links import DelayLawCache, acknowledgement_timeout
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.trigger import Trigger
from orchestrator.scenario.vehicles import VehicleKeys

if TYPE_CHECKING:
    from orchestrator.planning.usercode import CodeKeys

DESIGNS: dict[str, Callable[[Scenario, int, DelayLawCache], Any]] = {"dynamic": design_dynamic}
"""For each trigger whose constants depend on the whole scenario, the function that computes them
from the scenario, the sender's number and the delay laws. It raises InputError if it cannot."""


def longest_interval(trigger: Trigger, tick: float) -> float:
    """The longest interval between a sender's packets on an idle link, in seconds."""
    return interval_limits(trigger, tick)[1] / SECOND


def plan_transmitter(
    scenario: Scenario, keys: VehicleKeys, link: LinkPlan, laws: DelayLawCache, off_time: float
) -> TransmitterPlan:
    """The trigger and the link mode of the sender of `link`, whose keys are `keys`.

    `off_time` is the least interval in seconds that congestion control allows.
    """
    if keys.trigger.chooses_value and keys.link.mode == "ideal-reset":
        raise InputError(
            'trigger.chooses_value: an "ideal-reset" link delivers u, whatever was sent. '
            "Choose another link.mode."
        )
    designer = DESIGNS.get(keys.trigger.kind)
    design = designer(scenario, link.sender, laws) if designer else None
    trigger = plan_trigger(keys.trigger, scenario.tick, link.sender, design, off_time)
    timeout = nanoseconds(acknowledgement_timeout(keys.link, link.law))
    return TransmitterPlan(trigger, MODES.index(keys.link.mode), timeout, link.outage_plan)


def code_keys(trigger: Trigger) -> "CodeKeys":
    """Where a trigger's Python, C or FMU is, and how it is built."""
    from orchestrator.planning.usercode import CodeKeys

    return CodeKeys.of("trigger", trigger, template=trigger.kind)


def plan_trigger(
    trigger: Trigger, tick: float, vehicle: int, design: Any = None, off_time: float = 0.0
) -> TriggerPlan:
    """One vehicle's trigger: a built-in rule in its first state, or the user's code, compiled."""
    times = nanoseconds(tick), *interval_limits(trigger, tick, off_time)
    static = trigger.sigma, trigger.rho, trigger.deadband
    plan = TriggerPlan(trigger.kind, *times, vehicle, static, guard=trigger.guard)
    if trigger.is_user_code:
        return replace(
            plan,
            code=_prepare_code(trigger, tick, vehicle),
            chooses_value=bool(trigger.chooses_value),
            signals=tuple(trigger.signals or ()),
            # What the code's clock reads at the start of the run.
            uptime=round((trigger.uptime or 0) / tick) * plan.tick,
        )
    rule = RULES[trigger.kind]
    settings = {name: getattr(trigger, name) for name in rule.keys}
    state = rule.start(Setup(settings, *times, design))
    return replace(plan, state=np.asarray(state).tobytes())


def _prepare_code(trigger: Trigger, tick: float, vehicle: int) -> UserCode:
    from nodes.user.fmu.code import FmuCode
    from nodes.user.native import TRIGGER_SYMBOLS, NativeCode
    from nodes.user.python import PythonCode
    from orchestrator.planning.fmu_ports import find_model
    from orchestrator.planning.usercode import find_class, find_library

    params = trigger.params or {}
    if trigger.kind == "device":
        from nodes.user.device.code import DeviceCode

        return DeviceCode(trigger.port_of(vehicle), trigger.baud, trigger.timeout, params)
    if trigger.kind == "fmu":
        return FmuCode(find_model(code_keys(trigger), "trigger", trigger, tick))
    if trigger.kind == "python":
        return PythonCode(find_class(code_keys(trigger), "should_send"), params)
    return NativeCode(find_library(code_keys(trigger), TRIGGER_SYMBOLS), params)
