"""`Scenario`, the checks across its tables, each vehicle's keys, and who sends to whom.

The fields of its tables are the one source of keys, defaults and limits.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, ValidationError, model_validator

from network.units import SECOND, nanoseconds
from orchestrator.scenario import draws
from orchestrator.scenario.control import PAPERS
from orchestrator.scenario.leader import Leader
from orchestrator.scenario.link import LinkKeys
from orchestrator.scenario.merging import Tables, merge
from orchestrator.scenario.platoon import FOLLOWERS_ONLY, CarKeys, MixKeys, PlatoonKeys
from orchestrator.scenario.require import RequireKeys
from orchestrator.scenario.script import ScriptKeys
from orchestrator.scenario.section import BadKeyError, Duration, Section, empty_table, first_problem
from orchestrator.scenario.trigger import Trigger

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


class VehicleKeys(CarKeys):
    """One vehicle's keys, trigger and outgoing link: everything that [vehicle.N] may set."""

    trigger: Trigger
    link: LinkKeys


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
        self.trigger.check_grid(self.tick)
        with _errors_under("platoon"):
            self.platoon.check_grid(self.tick)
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
                is_own = "kind" in self.vehicle.get(str(vehicle), {}).get("trigger", {})
                raise BadKeyError(
                    f"vehicle.{vehicle}.trigger.kind" if is_own else "trigger.kind",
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
            tables = _tables_of_vehicle(self, int(name))
            keys = draws.checked(tables, CarKeys, VehicleKeys.model_validate)
            keys.trigger.check_grid(self.tick)
            keys.check_grid(self.tick)
        if name == "0":
            _check_leader(self.vehicle[name])
        if name != "0" and "first" in self.vehicle[name].get("link", {}):
            raise BadKeyError(f"{key}.link.first", "applies to the leader only. Use link.first")

    def _check_unused_links(self) -> None:
        sending = senders(self)
        for name, changes in self.vehicle.items():
            if not (tables := changes.keys() & {"trigger", "link"}) or int(name) in sending:
                continue
            keys = own_keys(self, int(name))
            why = f'a car under "{keys.controller}" sends no packets'
            if int(name) == self.platoon.followers:
                why = "the last vehicle has no one to send to"
            elif not keys.sends_packets:
                why = "this vehicle has sends_packets = false"
            elif name == "0":
                why = 'the leader sends no packets on an ideal link. Set link.first = "delayed"'
            raise BadKeyError(f"vehicle.{name}.{min(tables)}", why)

    def _check_others(self, others: Tables) -> None:
        with _errors_under("mix.others"):
            keys = draws.checked(
                merge(_shared_tables(self), others), CarKeys, CarKeys.model_validate
            )
            keys.check_grid(self.tick)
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


def _check_leader(changes: Tables) -> None:
    for key, value in changes.items():
        if (key in FOLLOWERS_ONLY and value) or (key == "controller" and value not in PAPERS):
            raise BadKeyError(
                f"vehicle.0.{key}", "would be ignored: the leader drives as [leader] says"
            )


def tables_of(section: Section) -> Tables:
    """A section as nested dictionaries, as TOML would hold it."""
    return section.model_dump(exclude_none=True)


def _shared_tables(scenario: Scenario) -> Tables:
    return {key: value for key, value in tables_of(scenario.platoon).items() if key != "followers"}


def own_keys(scenario: Scenario, vehicle: int) -> VehicleKeys:
    """A vehicle's keys, with its trigger and the link on which it sends."""
    return _keys_of(scenario, [vehicle])[0]


def every_vehicle(scenario: Scenario) -> list[VehicleKeys]:
    """The keys of each vehicle, from the leader back."""
    return _keys_of(scenario, range(scenario.platoon.followers + 1))


def _keys_of(scenario: Scenario, vehicles: Iterable[int]) -> list[VehicleKeys]:
    others, radio = other_vehicles(scenario), {"trigger": scenario.trigger, "link": scenario.link}
    if has_distributions(scenario):
        return [VehicleKeys.model_validate(_drawn_tables(scenario, n)) for n in vehicles]

    @cache
    def keys(is_other: bool, name: str | None) -> VehicleKeys:
        if not is_other and name is None:
            shared = {key: getattr(scenario.platoon, key) for key in CarKeys.model_fields}
            return VehicleKeys.model_construct(**shared, **radio)  # type: ignore[arg-type]
        return VehicleKeys.model_validate(_own_tables(scenario, is_other, name))

    return [keys(n in others, str(n) if scenario.vehicle.get(str(n)) else None) for n in vehicles]


def other_vehicles(scenario: Scenario) -> frozenset[int]:
    """The followers that have the keys of `mix.others`, in this run."""
    mix, followers = scenario.mix, scenario.platoon.followers
    return mix.other_vehicles(followers, scenario.seed, scenario.run) if mix else frozenset()


def _own_tables(scenario: Scenario, is_other: bool, name: str | None) -> Tables:
    """The shared tables, with `mix.others` if `is_other`, and then [vehicle.NAME], applied."""
    radio = {"trigger": tables_of(scenario.trigger), "link": tables_of(scenario.link)}
    tables = _shared_tables(scenario) | radio
    if scenario.mix and is_other:
        tables = merge(tables, scenario.mix.others)
    return merge(tables, scenario.vehicle.get(name or "", {}))


def _tables_of_vehicle(scenario: Scenario, vehicle: int) -> Tables:
    return _own_tables(scenario, vehicle in other_vehicles(scenario), str(vehicle))


def _drawn_tables(scenario: Scenario, vehicle: int) -> Tables:
    return draws.with_values(_tables_of_vehicle(scenario, vehicle), drawn_values(scenario, vehicle))


def distributions_of(scenario: Scenario, vehicle: int) -> dict[str, draws.Distribution]:
    """The distributions from which a vehicle draws its keys, by dotted key."""
    return draws.distributions_in(_tables_of_vehicle(scenario, vehicle), CarKeys)


def drawn_values(scenario: Scenario, vehicle: int) -> dict[str, float]:
    """The values that a vehicle draws from its distributions in this run, by dotted key."""
    return {
        key: distribution.quantile(draws.uniform_draw(scenario.seed, scenario.run, vehicle, key))
        for key, distribution in distributions_of(scenario, vehicle).items()
    }


def has_distributions(scenario: Scenario) -> bool:
    """Whether any car may draw a key's value."""

    def has_any(table: Any) -> bool:
        return isinstance(table, dict) and (
            draws.is_distribution(table) or any(map(has_any, table.values()))
        )

    others = scenario.mix.others if scenario.mix else {}
    return scenario.platoon.has_distributions or has_any(others) or has_any(scenario.vehicle)


def cars_vary(scenario: Scenario) -> bool:
    """Whether another run may have other cars, or another order of them."""
    mix = scenario.mix
    is_shuffled = mix and mix.order == "each-run" and mix.is_shuffled(scenario.platoon.followers)
    return bool(is_shuffled) or has_distributions(scenario)


class Edge(NamedTuple):
    """A link on which packets go from `sender` to `receiver`."""

    sender: int
    receiver: int
    overheard: bool = False
    """Whether the receiver only overhears. Only the car directly behind the sender acknowledges."""


def edges(scenario: Scenario) -> list[Edge]:
    """Every link that carries packets, sorted by sender and then by receiver."""
    vehicles = every_vehicle(scenario)
    followers = range(1, len(vehicles))
    first = 0 if vehicles[0].link.first == "delayed" else 1
    found = [Edge(i - 1, i) for i in followers[first:] if can_send(vehicles, i - 1)]
    listeners = (i for i in followers if hears_leader(vehicles, i))
    return sorted([*found, *(Edge(platoon_leader(vehicles, i), i, True) for i in listeners)])


def can_send(vehicles: Sequence[VehicleKeys], vehicle: int) -> bool:
    """Whether a vehicle has a radio, and a desired acceleration u to send on it."""
    keys = vehicles[vehicle]
    return keys.sends_packets and (vehicle == 0 or keys.commands_u)


def falls_back(vehicles: Sequence[VehicleKeys], vehicle: int) -> bool:
    """Whether a follower's law needs packets that the car ahead never sends."""
    return vehicles[vehicle].hears != "nobody" and not can_send(vehicles, vehicle - 1)


def platoon_leader(vehicles: Sequence[VehicleKeys], vehicle: int) -> int:
    """The vehicle that a follower's law takes for the leader.

    For a built-in law it is the nearest car ahead that uses no packets, and so heads a platoon.
    For users' code it is always vehicle 0.
    """
    if vehicles[vehicle].is_user_code or vehicles[vehicle].hears != "leader":
        return 0
    ahead = range(vehicle - 1, 0, -1)
    return next((i for i in ahead if vehicles[i].hears == "nobody" or falls_back(vehicles, i)), 0)


def hears_leader(vehicles: Sequence[VehicleKeys], vehicle: int) -> bool:
    """Whether a follower has a link from its platoon's leader, besides that from the car ahead."""
    keys, leader = vehicles[vehicle], platoon_leader(vehicles, vehicle)
    uses_fallback = falls_back(vehicles, vehicle) and not keys.is_user_code
    is_heard = leader < vehicle - 1 and can_send(vehicles, leader)
    return keys.hears == "leader" and is_heard and not uses_fallback


def is_sender(scenario: Scenario, vehicle: int) -> bool:
    """Whether this vehicle sends packets."""
    return any(edge.sender == vehicle for edge in edges(scenario))


def key_of(scenario: Scenario, vehicle: int, name: str) -> str:
    """The dotted key that sets a vehicle's `name`, such as "damping", for use in messages."""
    if name in scenario.vehicle.get(str(vehicle), ()):
        return f"vehicle.{vehicle}.{name}"
    is_other = scenario.mix and name in scenario.mix.others and vehicle in other_vehicles(scenario)
    return f"{'mix.others' if is_other else 'platoon'}.{name}"


def senders(scenario: Scenario) -> dict[int, VehicleKeys]:
    """The keys of each vehicle that sends packets."""
    vehicles = every_vehicle(scenario)
    return {edge.sender: vehicles[edge.sender] for edge in edges(scenario)}


def has_user_code(scenario: Scenario, but: str = "") -> bool:
    """Whether any trigger or controller is the user's own, leaving aside the kind `but`."""
    triggers = [keys.trigger for keys in senders(scenario).values()]
    kinds = {trigger.kind for trigger in triggers if trigger.is_user_code}
    controllers = {keys.controller for keys in every_vehicle(scenario)[1:] if keys.is_user_code}
    return bool({*kinds, *controllers} - {but})


def has_device(scenario: Scenario) -> bool:
    """Whether any trigger runs on a device."""
    return any(keys.trigger.kind == "device" for keys in senders(scenario).values())
