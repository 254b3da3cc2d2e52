"""A whole scenario. Its sections' fields are the one source of keys, defaults and limits."""

from itertools import pairwise
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from network.units import SECOND, nanoseconds
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.link import LinkKeys
from orchestrator.scenario.merging import Tables, merge
from orchestrator.scenario.platoon import CarKeys, PlatoonKeys
from orchestrator.scenario.problems import first_problem
from orchestrator.scenario.section import BadKeyError, Section, Timer
from orchestrator.scenario.trigger import Trigger

DEFAULT_DURATION = 60.0


class Log(Section):
    interval: Timer = 0.01


class ClockKeys(Section):
    window: Timer | None = None
    timeout: float = Field(10.0, ge=0.5, le=1e6)


class StudyKeys(Section):
    runs: int = Field(100, ge=1, le=10**8)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)


class VehicleKeys(CarKeys):
    """Everything that [vehicle.N] may set."""

    trigger: Trigger
    link: LinkKeys


class Scenario(Section):
    """A checked, unchangeable scenario. Make one with `load_scenario`."""

    format_version: Literal[1] = 1
    seed: int = Field(42, ge=0, lt=2**128)
    run: int = Field(0, ge=0, lt=2**32)
    duration: Timer | None = None
    tick: float = Field(0.001, ge=1e-6, le=10)
    platoon: PlatoonKeys = Field(default_factory=lambda: PlatoonKeys.model_validate({}))
    leader: Leader = Field(default_factory=lambda: Leader.model_validate({}))
    trigger: Trigger = Field(default_factory=lambda: Trigger.model_validate({}))
    link: LinkKeys = Field(default_factory=lambda: LinkKeys.model_validate({}))
    log: Log = Field(default_factory=Log)
    clock: ClockKeys = Field(default_factory=lambda: ClockKeys.model_validate({}))
    study: StudyKeys | None = None
    vehicle: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.tick * SECOND - nanoseconds(self.tick)) > 1e-3:
            raise BadKeyError("tick", "must be a whole number of nanoseconds")
        self.trigger.check_grid(self.tick)
        for name in self.vehicle:
            self._check_vehicle(name)
        self._check_ports()
        return self

    def _check_ports(self) -> None:
        users: dict[str, int] = {}
        for vehicle, keys in senders(self).items():
            port = keys.trigger.port_of(vehicle)
            if port and users.setdefault(port, vehicle) != vehicle:
                raise BadKeyError(
                    "trigger.port",
                    f"vehicles {users[port]} and {vehicle} both use {port}, and a device serves "
                    "one. Put it under [vehicle.N.trigger], or write {vehicle} in the port's name",
                )

    def _check_vehicle(self, name: str) -> None:
        key, last = f"vehicle.{name}", self.platoon.followers
        if name not in map(str, range(last + 1)):
            raise BadKeyError(key, f"no such vehicle: they are numbered from 0 to {last}")
        try:
            own_keys(self, int(name)).trigger.check_grid(self.tick)
        except ValidationError as error:
            inner, problem = first_problem(error, VehicleKeys)
            raise BadKeyError(f"{key}.{inner}", problem) from None
        except BadKeyError as error:
            raise BadKeyError(f"{key}.{error.key}", str(error)) from None
        for table in self.vehicle[name].keys() & {"trigger", "link"}:
            if int(name) == last:
                raise BadKeyError(f"{key}.{table}", "the last vehicle has no one to send to")
            if not is_sender(self, int(name)):
                raise BadKeyError(
                    f"{key}.{table}",
                    'the leader sends no packets on an ideal link. Set link.first = "delayed"',
                )
        if name != "0" and "first" in self.vehicle[name].get("link", {}):
            raise BadKeyError(f"{key}.link.first", "applies to the leader only. Use link.first")


def tables_of(section: Section) -> Tables:
    return section.model_dump(exclude_none=True)


def own_keys(scenario: Scenario, vehicle: int) -> VehicleKeys:
    """A vehicle's keys, with its trigger and the link on which it sends."""
    shared = tables_of(scenario.platoon)
    del shared["followers"]
    if changes := scenario.vehicle.get(str(vehicle)):
        shared |= {"trigger": tables_of(scenario.trigger), "link": tables_of(scenario.link)}
        return VehicleKeys.model_validate(merge(shared, changes))
    return VehicleKeys.model_construct(**shared, trigger=scenario.trigger, link=scenario.link)


def every_vehicle(scenario: Scenario) -> list[VehicleKeys]:
    return [own_keys(scenario, vehicle) for vehicle in range(scenario.platoon.followers + 1)]


class Edge(NamedTuple):
    """Packets go from `sender` to `receiver`."""

    sender: int
    receiver: int
    overheard: bool = False
    """Whether the receiver only listens in. The car directly behind the sender acknowledges."""


def edges(scenario: Scenario) -> list[Edge]:
    """Who hears whom, by sender and then by receiver."""
    first = 0 if own_keys(scenario, 0).link.first == "delayed" else 1
    return [Edge(*pair) for pair in pairwise(range(first, scenario.platoon.followers + 1))]


def is_sender(scenario: Scenario, vehicle: int) -> bool:
    """Whether anyone hears this vehicle's packets."""
    return any(edge.sender == vehicle for edge in edges(scenario))


def senders(scenario: Scenario) -> dict[int, VehicleKeys]:
    """The keys of each vehicle that sends packets."""
    vehicles = every_vehicle(scenario)
    return {edge.sender: vehicles[edge.sender] for edge in edges(scenario)}


def has_user_code(scenario: Scenario) -> bool:
    return any(keys.trigger.is_user_code for keys in senders(scenario).values())


def has_device(scenario: Scenario) -> bool:
    return any(keys.trigger.kind == "device" for keys in senders(scenario).values())
