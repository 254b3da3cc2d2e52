"""A trial of `platoon check`, and the base class of a trigger or a controller under test.

A trial is an ordinary scenario, so `platoon run` can repeat it. trigger_trials.py and
controller_trials.py define the trials. The functions here change the triggers of a scenario.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from network.units import nanoseconds
from orchestrator.planning.compiler import SourceSet
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.topology import has_device, senders
from orchestrator.scenario.trigger import Trigger
from orchestrator.scenario.vehicles import vehicle_keys

Role = Literal["trigger", "controller"]
Steps = list[list[float]]
"""The leader's demand, as steps of [time in s, demand in m/s²]."""

LONG_DRIVE = {"c": 4400.0, "device": 68.0}
"""The seconds of the trial "long drive", by kind of code. C runs past the wrap of a 32-bit
microsecond timer, and a device past that of a 16-bit millisecond timer, at 65.536 s."""
PYTHON_LONG_DRIVE = 300.0
MOST_TICKS = 5_000_000
LONGEST_SCENARIO, LONGEST_SCENARIO_ON_DEVICE = 60.0, 12.0
"""The most seconds of the user's own scenario that are run as a trial."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A named scenario, and the vehicles in it whose triggers or controllers are under test."""

    name: str
    scenario: Scenario
    vehicles: tuple[int, ...] = (0,)
    planned: Plan | None = None
    """The plan to run, if it is not simply that of `scenario`."""
    role: Role = "trigger"

    @cached_property
    def plan(self) -> Plan:
        """The plan, which is made when the trial is first run."""
        return self.planned or make_plan(self.scenario)


class CodeUnderTest(ABC):
    """One vehicle's trigger or controller, with the trials that test it."""

    role: Role
    kind: str
    """"python", "c", "fmu" or "device", or the name of a built-in rule."""
    period: float
    """The seconds between two calls."""
    params: dict[str, Any]

    def __init__(self, plan: Plan, vehicle: int, prefix: str, scenario_trial: Trial) -> None:
        """`prefix` starts the names of its checks. `scenario_trial` is the user's own scenario."""
        self.vehicle, self.prefix, self.scenario_trial = vehicle, prefix, scenario_trial
        self.scenario, self.keys = plan.scenario, vehicle_keys(plan.scenario, vehicle)

    @cached_property
    def trials(self) -> dict[str, Trial]:
        """The fixed trials whose clock starts at 0, by their names without the prefix."""
        return {trial.name.removeprefix(self.prefix): trial for trial in self.fixed_trials()}

    def vehicle_in(self, trial: Trial) -> int:
        """The vehicle whose calls are recorded in one of these trials."""
        return self.vehicle if trial is self.scenario_trial else trial.vehicles[-1]

    @abstractmethod
    def fixed_trials(self) -> list[Trial]:
        """Make the trials that do not depend on a random draw or a changed setting."""

    @abstractmethod
    def trial(
        self, name: str, duration: float, steps: Steps, speed: float = 20, **keys: Any
    ) -> Trial:
        """A trial in which the leader follows `steps` from `speed`. `keys` change its scenario."""

    @abstractmethod
    def calibration_trial(self, name: str, keys: TomlTables) -> Trial:
        """A short drive in which each setting has an effect, with `keys` changed."""

    @abstractmethod
    def other_settings(self) -> dict[str, list[float]]:
        """Further values to try for the code's settings, by scenario key."""

    @abstractmethod
    def project(self) -> SourceSet:
        """The sources, include folders and macros of the code, if it is C or C++."""

    @abstractmethod
    def packed_config(self, trial: Trial) -> bytes:
        """The struct with which C code is started in a trial."""

    def other_params(self, table: str) -> dict[str, list[float]]:
        """Smaller values to try for the code's params, except whole numbers, which may be modes."""
        params = {name: it for name, it in self.params.items() if isinstance(it, float) and it % 1}
        return {f"{table}.params.{n}": [0.75 * it] for n, it in params.items() if n.isidentifier()}


def long_drive(kind: str, tick: float) -> float:
    """The seconds for which this kind of code can be simulated in a reasonable time."""
    longest = LONG_DRIVE.get(kind, PYTHON_LONG_DRIVE)
    return max(min(longest, MOST_TICKS * tick), LONG_DRIVE["device"])


def start_of_scenario(scenario: Scenario, vehicles: tuple[int, ...]) -> Trial:
    """The first part of the user's scenario as a trial, with the triggers' guard off."""
    longest = LONGEST_SCENARIO_ON_DEVICE if has_device(scenario) else LONGEST_SCENARIO
    shorter = {"duration": min(scenario.duration or 0, longest)}
    unguarded = with_trigger_key(scenario, "guard", False)
    return Trial("your scenario", load_scenario(unguarded, shorter), vehicles)


def unguarded_trigger(scenario: Scenario, vehicle: int) -> TomlTables:
    """One vehicle's whole [trigger] table with the guard off, for use in any other vehicle."""
    trigger = vehicle_keys(scenario, vehicle).trigger
    port = {"port": trigger.port_of(vehicle)} if trigger.port else {}
    return tables_of(trigger) | port | {"guard": False}


def with_trigger_key(scenario: Scenario, key: str, value: Any) -> Scenario:
    """The scenario with one trigger key set for every vehicle."""
    owners = [f"vehicle.{n}." for n, keys in scenario.vehicle.items() if "trigger" in keys]
    return load_scenario(scenario, {f"{owner}trigger.{key}": value for owner in ["", *owners]})


def with_triggers(scenario: Scenario, triggers: dict[int, TomlTables]) -> Scenario:
    """The scenario with some vehicles' whole triggers replaced, so that they inherit nothing."""
    whole = {vehicle: tables_of(keys.trigger) for vehicle, keys in senders(scenario).items()}
    plain, tick = Trigger.model_validate({}), nanoseconds(scenario.tick)
    if nanoseconds(plain.miet) % tick or nanoseconds(plain.mati) % tick:
        plain = Trigger.model_validate({"miet": scenario.tick, "mati": scenario.tick})
    # A default that is written into [vehicle.N] would count as chosen, and get a note if unused.
    defaults = {k: v for k, v in tables_of(plain).items() if k not in ("kind", "miet", "mati")}
    vehicles = dict(scenario.vehicle)
    for vehicle, trigger in (whole | triggers).items():
        own = {key: value for key, value in trigger.items() if value != defaults.get(key)}
        vehicles[str(vehicle)] = vehicles.get(str(vehicle), {}) | {"trigger": own}
    return load_scenario(scenario.model_copy(update={"vehicle": vehicles, "trigger": plain}))
