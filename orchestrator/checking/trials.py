"""What the trials of triggers and of controllers share.

Each trial is an ordinary scenario, so `platoon run` can repeat it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from orchestrator.planning.compiler import Project
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import Tables
from orchestrator.scenario.model import Scenario, has_device, own_keys, senders, tables_of
from orchestrator.scenario.trigger import Trigger

Role = Literal["trigger", "controller"]
Steps = list[list[float]]

LONG_DRIVE = {"c": 4400.0, "device": 68.0}
"""Past the wrap of a 32-bit microsecond timer; and of a 16-bit millisecond one, at 65.536 s."""
PYTHON_LONG_DRIVE = 300.0
MOST_TICKS = 5_000_000
OWN_SCENARIO, OWN_SCENARIO_ON_DEVICE = 60.0, 12.0
"""The user's own scenario is followed this far."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A scenario, and the vehicles in it whose triggers or controllers are on trial."""

    name: str
    scenario: Scenario
    vehicles: tuple[int, ...] = (0,)
    planned: Plan | None = None
    """What is run, if that is not simply the scenario."""
    role: Role = "trigger"

    @cached_property
    def plan(self) -> Plan:
        """The plan, which is made when the trial is first run."""
        return self.planned or make_plan(self.scenario)


class Subject(ABC):
    """One vehicle's trigger or controller, and its trials."""

    role: Role
    kind: str
    """The language of the code ("python", "c" or "device"), or the name of a built-in rule."""
    step: float
    """The seconds between two calls."""
    params: dict[str, Any]

    def __init__(self, plan: Plan, vehicle: int, prefix: str, own: Trial) -> None:
        """`prefix` tells the subject from others in the report. `own` is the user's scenario."""
        self.vehicle, self.prefix, self.own = vehicle, prefix, own
        self.scenario, self.keys = plan.scenario, own_keys(plan.scenario, vehicle)

    @cached_property
    def trials(self) -> dict[str, Trial]:
        """The fixed trials whose clock starts at 0, by their names without the prefix."""
        return {trial.name.removeprefix(self.prefix): trial for trial in self.fixed_trials()}

    def vehicle_in(self, trial: Trial) -> int:
        """The vehicle whose calls are followed in one of the subject's trials."""
        return self.vehicle if trial is self.own else trial.vehicles[-1]

    @abstractmethod
    def fixed_trials(self) -> list[Trial]:
        """Make the trials that every such subject gets."""

    @abstractmethod
    def trial(
        self, name: str, duration: float, steps: Steps, speed: float = 20, **keys: Any
    ) -> Trial:
        """A trial in which the leader follows `steps` from `speed`. `keys` change its scenario."""

    @abstractmethod
    def calibration_trial(self, name: str, keys: Tables) -> Trial:
        """A short drive in which each setting has an effect, with `keys` changed."""

    @abstractmethod
    def other_settings(self) -> dict[str, list[float]]:
        """Values that the code's settings have in other calibrations, by scenario key."""

    @abstractmethod
    def project(self) -> Project:
        """The sources of the code, if it is C or C++."""

    @abstractmethod
    def packed_config(self, trial: Trial) -> bytes:
        """The struct with which C code is started in a trial."""

    def other_params(self, table: str) -> dict[str, list[float]]:
        """Smaller values of the code's own params. Whole numbers may be modes or sizes."""
        params = {name: it for name, it in self.params.items() if isinstance(it, float) and it % 1}
        return {f"{table}.params.{n}": [0.75 * it] for n, it in params.items() if n.isidentifier()}


def long_drive(kind: str, tick: float) -> float:
    """The seconds that this kind of code can be followed for in a reasonable time."""
    longest = LONG_DRIVE.get(kind, PYTHON_LONG_DRIVE)
    return max(min(longest, MOST_TICKS * tick), LONG_DRIVE["device"])


def own_trial(scenario: Scenario, vehicles: tuple[int, ...]) -> Trial:
    """The start of the user's scenario, without the guard."""
    longest = OWN_SCENARIO_ON_DEVICE if has_device(scenario) else OWN_SCENARIO
    shorter = {"duration": min(scenario.duration or 0, longest)}
    return Trial(
        "your scenario",
        load_scenario(with_trigger_key(scenario, "guard", False), shorter),
        vehicles,
    )


def unguarded(scenario: Scenario, vehicle: int) -> Tables:
    """One vehicle's whole [trigger] table, fit for any other vehicle."""
    trigger = own_keys(scenario, vehicle).trigger
    port = {"port": trigger.port_of(vehicle)} if trigger.port else {}
    return tables_of(trigger) | port | {"guard": False}


def with_trigger_key(scenario: Scenario, key: str, value: Any) -> Scenario:
    """The scenario with one trigger key set for every vehicle."""
    owners = [f"vehicle.{n}." for n, keys in scenario.vehicle.items() if "trigger" in keys]
    return load_scenario(scenario, {f"{owner}trigger.{key}": value for owner in ["", *owners]})


def with_triggers(scenario: Scenario, triggers: dict[int, Tables]) -> Scenario:
    """The scenario with some vehicles' whole triggers replaced, so that they inherit nothing."""
    whole = {vehicle: tables_of(keys.trigger) for vehicle, keys in senders(scenario).items()}
    vehicles = scenario.vehicle | {
        str(vehicle): scenario.vehicle.get(str(vehicle), {}) | {"trigger": trigger}
        for vehicle, trigger in (whole | triggers).items()
    }
    plain = Trigger.model_validate({"miet": scenario.tick, "mati": scenario.tick})
    return load_scenario(scenario.model_copy(update={"vehicle": vehicles, "trigger": plain}))
