"""`Scenario`: the tables of a whole scenario, and the checks across them.

The fields of its tables are the one source of keys, defaults and limits.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from network.units import SECOND, nanoseconds
from orchestrator.scenario import draws
from orchestrator.scenario.control import PAPER_CONTROLLERS
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.link import LinkKeys
from orchestrator.scenario.merging import TomlTables, merge
from orchestrator.scenario.platoon import FOLLOWERS_ONLY, CarKeys, MixKeys, PlatoonKeys
from orchestrator.scenario.require import RequireKeys
from orchestrator.scenario.script import ScriptKeys
from orchestrator.scenario.section import BadKeyError, Duration, Section, empty_table, first_problem
from orchestrator.scenario.topology import senders
from orchestrator.scenario.trigger import Trigger
from orchestrator.scenario.vehicles import (
    VehicleKeys,
    shared_tables,
    tables_of_vehicle,
    vehicle_keys,
)

DEFAULT_DURATION = 60.0


class Log(Section):
    """The [log] table: the seconds between logged samples."""

    interval: Duration = 0.01


class ClockKeys(Section):
    """The [clock] table: the simulated seconds granted at once, and a process's time-out."""

    window: Duration | None = None
    timeout: float = Field(10.0, ge=0.5, le=1e6)


class StudyKeys(Section):
    """The [study] table: the defaults of `platoon study` for this scenario."""

    runs: int = Field(100, ge=1, le=10**8)
    vary: dict[str, Annotated[list[Any], Field(min_length=1)]] = Field(default_factory=dict)


class Scenario(Section):
    """A checked, unchangeable scenario. Make one with `load_scenario`.

    Examples:
        >>> scenario = load_scenario("mine.toml")
        >>> scenario.platoon.followers, scenario.trigger.mati
        (10, 0.1)
    """

    format_version: Literal[1] = 1
    seed: int = Field(42, ge=0, lt=2**128)
    run: int = Field(0, ge=0, lt=2**32)
    duration: Duration | None = None
    tick: float = Field(0.001, ge=1e-6, le=10)
    platoon: PlatoonKeys = empty_table()
    leader: Leader = empty_table()
    trigger: Trigger = empty_table()
    link: LinkKeys = empty_table()
    log: Log = empty_table()
    clock: ClockKeys = empty_table()
    study: StudyKeys | None = None
    mix: MixKeys | None = None
    require: RequireKeys | None = None
    script: ScriptKeys | None = None
    vehicle: dict[str, dict[str, Any]] = Field(default_factory=dict)

    @property
    def required_limits(self) -> dict[str, float]:
        """The numbers in [require], by key."""
        return self.require.limits if self.require else {}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if abs(self.tick * SECOND - nanoseconds(self.tick)) > 1e-3:
            raise BadKeyError("tick", "must be a whole number of nanoseconds")
        self.trigger.check_whole_ticks(self.tick)
        with _errors_under("platoon"):
            self.platoon.check_whole_ticks(self.tick)
        if self.mix:
            self._check_others(self.mix.others)
        for name in self.vehicle:
            self._check_vehicle(name)
        self._check_unused_links()
        self._check_ports()
        self._check_radio_triggers()
        return self

    def _check_radio_triggers(self) -> None:
        for vehicle, keys in senders(self).items() if self.link.radio else ():
            if keys.trigger.kind == "dynamic":
                is_overridden = "kind" in self.vehicle.get(str(vehicle), {}).get("trigger", {})
                raise BadKeyError(
                    f"vehicle.{vehicle}.trigger.kind" if is_overridden else "trigger.kind",
                    '"dynamic" must know what the receiver has, and [link.radio] acknowledges '
                    "nothing. Choose another trigger",
                )

    def _check_ports(self) -> None:
        owners: dict[str, int] = {}
        for vehicle, keys in senders(self).items():
            port = keys.trigger.port_of(vehicle)
            if port and owners.setdefault(port, vehicle) != vehicle:
                raise BadKeyError(
                    "trigger.port",
                    f"vehicles {owners[port]} and {vehicle} both use {port}, and a device serves "
                    "one. Put it under [vehicle.N.trigger], or write {vehicle} in the port's name",
                )

    def _check_vehicle(self, name: str) -> None:
        key, last = f"vehicle.{name}", self.platoon.followers
        if name not in map(str, range(last + 1)):
            raise BadKeyError(key, f"no such vehicle: they are numbered from 0 to {last}")
        if isinstance(link := self.vehicle[name].get("link"), dict) and "radio" in link:
            raise BadKeyError(f"{key}.link.radio", "all cars share one road. Use link.radio")
        with _errors_under(key):
            tables = tables_of_vehicle(self, int(name))
            keys = draws.validate_distributions(tables, CarKeys, VehicleKeys.model_validate)
            keys.trigger.check_whole_ticks(self.tick)
            keys.check_whole_ticks(self.tick)
        if name == "0":
            _check_leader(self.vehicle[name])
        if name != "0" and "first" in self.vehicle[name].get("link", {}):
            raise BadKeyError(f"{key}.link.first", "applies to the leader only. Use link.first")

    def _check_unused_links(self) -> None:
        sending = senders(self)
        for name, changes in self.vehicle.items():
            if not (tables := changes.keys() & {"trigger", "link"}) or int(name) in sending:
                continue
            keys = vehicle_keys(self, int(name))
            why = f'a car under "{keys.controller}" sends no packets'
            if int(name) == self.platoon.followers:
                why = "the last vehicle has no one to send to"
            elif not keys.sends_packets:
                why = "this vehicle has sends_packets = false"
            elif name == "0":
                why = 'the leader sends no packets on an ideal link. Set link.first = "delayed"'
            raise BadKeyError(f"vehicle.{name}.{min(tables)}", why)

    def _check_others(self, others: TomlTables) -> None:
        with _errors_under("mix.others"):
            keys = draws.validate_distributions(
                merge(shared_tables(self), others), CarKeys, CarKeys.model_validate
            )
            keys.check_whole_ticks(self.tick)
            if keys.is_user_code and keys.control.source != self.platoon.control.source:
                raise BadKeyError("control.source", "users' code belongs under [platoon]")


@contextmanager
def _errors_under(table: str) -> Iterator[None]:
    """Prefix the key in any validation error with the name of its table."""
    try:
        yield
    except ValidationError as error:
        key, problem = first_problem(error, VehicleKeys)
        raise BadKeyError(f"{table}.{key}", problem) from None
    except BadKeyError as error:
        raise BadKeyError(f"{table}.{error.key}", str(error)) from None


def _check_leader(changes: TomlTables) -> None:
    for key, value in changes.items():
        if (key in FOLLOWERS_ONLY and value) or (
            key == "controller" and value not in PAPER_CONTROLLERS
        ):
            raise BadKeyError(
                f"vehicle.0.{key}", "would be ignored: the leader drives as [leader] says"
            )
