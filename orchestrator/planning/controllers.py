"""Chooses each follower's controller: a built-in law with its constants, or the user's code."""

from dataclasses import dataclass, replace
from math import inf
from typing import Any

from nodes.controllers import LAWS
from nodes.controllers.dispatch import USERS, tune
from nodes.controllers.law import Law, Tuning
from nodes.user.contract import ControllerConfig
from nodes.user.hook import ControllerCode
from orchestrator.planning.lists import abridged_list
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.platoon import CarKeys
from orchestrator.scenario.topology import falls_back
from orchestrator.scenario.vehicles import every_vehicle


@dataclass(frozen=True)
class TunedLaw:
    """A sampled law with one car's constants."""

    law: Law
    constants: Any

    @property
    def tuning(self) -> Tuning:
        """The law and its constants, in the form that compiled code takes."""
        return tune(self.law, self.constants)


def tuned_law(keys: CarKeys, on_fallback: bool) -> TunedLaw | None:
    """A follower's sampled law or that law's fallback, and None under the paper's law."""
    if not keys.is_sampled:
        return None
    if keys.is_user_code:  # USERS stands in for its law, and holds only the spacing policy
        spacing = keys.control.spacing
        policy = (keys.headway, keys.standstill_gap) if spacing is None else (0.0, spacing)
        return TunedLaw(replace(USERS, output=keys.control.output or "u"), USERS.constants(*policy))
    law, given = LAWS[keys.controller], keys.control.params or {}
    if on_fallback and law.fallback:
        law, given = law.fallback, {}
    params = (float(given.get(name, param.default)) for name, param in law.params.items())
    return TunedLaw(law, law.constants(*(getattr(keys, key) for key in law.platoon_keys), *params))


def top_speeds(scenario: Scenario) -> list[float]:
    """For each vehicle, the speed in m/s from which its law has no steady gap, or infinity."""
    laws = (tuned_law(keys, on_fallback=False) for keys in every_vehicle(scenario)[1:])
    return [inf, *(tuned.law.top_speed(tuned.constants) if tuned else inf for tuned in laws)]


def prepare_code(scenario: Scenario, keys: CarKeys, vehicle: int) -> ControllerCode | None:
    """Find and build a follower's own controller, if it has one. None of it is run."""
    if vehicle == 0 or not keys.is_user_code:
        return None
    from nodes.user.fmu.code import FmuController
    from nodes.user.native import CONTROLLER_SYMBOLS, NativeController
    from nodes.user.python import PythonController
    from orchestrator.planning.fmu_ports import find_model
    from orchestrator.planning.usercode import CodeKeys, find_class, find_library

    control = keys.control
    is_overridden = control.source != scenario.platoon.control.source
    table = f"vehicle.{vehicle}.control" if is_overridden else "platoon.control"
    code = CodeKeys.of(table, control, template=f"controller-{keys.controller}")
    settings = keys.headway, keys.standstill_gap, keys.actuator_lag, keys.damping
    config = ControllerConfig(vehicle, 0, control.period, *settings)
    if keys.controller == "fmu":
        return FmuController(find_model(code, "controller", control, control.period), config)
    arguments = control.params or {}, config, tuple(control.signals or ())
    if keys.controller == "python":
        return PythonController(find_class(code, "command"), *arguments)
    return NativeController(find_library(code, CONTROLLER_SYMBOLS), *arguments)


def fallback_notes(scenario: Scenario) -> list[str]:
    """Notes on the cars whose law needs packets that the car ahead never sends."""
    vehicles, by_controller = every_vehicle(scenario), dict[str, list[int]]()
    for vehicle in range(1, len(vehicles)):
        if falls_back(vehicles, vehicle):
            by_controller.setdefault(vehicles[vehicle].controller, []).append(vehicle)
    return [_fallback_note(controller, numbers) for controller, numbers in by_controller.items()]


def fallback_of(controller: str) -> str | None:
    """The name of the law that replaces `controller` without packets. Users' code has none."""
    if controller in LAWS:
        return next((name for name, law in LAWS.items() if law is LAWS[controller].fallback), None)
    return "acc" if controller == "cacc" else None


def _fallback_note(controller: str, vehicles: list[int]) -> str:
    named = abridged_list(vehicles)
    who = f"Vehicle {named} follows" if len(vehicles) == 1 else f"Vehicles {named} each follow"
    cause = f"{who} a car that sends no packets"
    if fallback := fallback_of(controller):
        return f'{cause}, so "{controller}" is on its fallback, "{fallback}", throughout.'
    return f'{cause}, so "{controller}" never hears the car ahead.'
