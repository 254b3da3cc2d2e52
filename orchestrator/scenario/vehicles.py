"""Each vehicle's own keys: [platoon], then [mix] and [vehicle.N], and then its random draws."""

from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

from orchestrator.scenario import draws
from orchestrator.scenario.link import LinkKeys
from orchestrator.scenario.merging import TomlTables, merge
from orchestrator.scenario.platoon import CarKeys
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.trigger import Trigger

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario


class VehicleKeys(CarKeys):
    """One vehicle's keys, trigger and outgoing link: everything that [vehicle.N] may set."""

    trigger: Trigger
    link: LinkKeys


def shared_tables(scenario: "Scenario") -> TomlTables:
    """The keys of [platoon] that every car has by default."""
    return {key: value for key, value in tables_of(scenario.platoon).items() if key != "followers"}


def vehicle_keys(scenario: "Scenario", vehicle: int) -> VehicleKeys:
    """A vehicle's keys, with its trigger and the link on which it sends."""
    return _keys_of(scenario, [vehicle])[0]


def every_vehicle(scenario: "Scenario") -> list[VehicleKeys]:
    """The keys of each vehicle, from the leader back."""
    return _keys_of(scenario, range(scenario.platoon.followers + 1))


def _keys_of(scenario: "Scenario", vehicles: Iterable[int]) -> list[VehicleKeys]:
    others = other_vehicles(scenario)
    sending = {"trigger": scenario.trigger, "link": scenario.link}
    if has_distributions(scenario):
        return [VehicleKeys.model_validate(_drawn_tables(scenario, n)) for n in vehicles]

    @cache
    def keys(is_other: bool, name: str | None) -> VehicleKeys:
        if not is_other and name is None:
            shared = {key: getattr(scenario.platoon, key) for key in CarKeys.model_fields}
            return VehicleKeys.model_construct(**shared, **sending)  # type: ignore[arg-type]
        return VehicleKeys.model_validate(_merged_tables(scenario, is_other, name))

    return [keys(n in others, str(n) if scenario.vehicle.get(str(n)) else None) for n in vehicles]


def other_vehicles(scenario: "Scenario") -> frozenset[int]:
    """The followers that have the keys of `mix.others`, in this run."""
    mix, followers = scenario.mix, scenario.platoon.followers
    return mix.other_vehicles(followers, scenario.seed, scenario.run) if mix else frozenset()


def _merged_tables(scenario: "Scenario", is_other: bool, name: str | None) -> TomlTables:
    """The shared tables, with `mix.others` if `is_other`, and then [vehicle.NAME], applied."""
    sending = {"trigger": tables_of(scenario.trigger), "link": tables_of(scenario.link)}
    tables = shared_tables(scenario) | sending
    if scenario.mix and is_other:
        tables = merge(tables, scenario.mix.others)
    return merge(tables, scenario.vehicle.get(name or "", {}))


def tables_of_vehicle(scenario: "Scenario", vehicle: int) -> TomlTables:
    """The tables of one vehicle, before it draws from any distribution."""
    return _merged_tables(scenario, vehicle in other_vehicles(scenario), str(vehicle))


def _drawn_tables(scenario: "Scenario", vehicle: int) -> TomlTables:
    return draws.with_values(tables_of_vehicle(scenario, vehicle), drawn_values(scenario, vehicle))


def distributions_of(scenario: "Scenario", vehicle: int) -> dict[str, draws.Distribution]:
    """The distributions from which a vehicle draws its keys, by dotted key."""
    return draws.distributions_in(tables_of_vehicle(scenario, vehicle), CarKeys)


def drawn_values(scenario: "Scenario", vehicle: int) -> dict[str, float]:
    """The values that a vehicle draws from its distributions in this run, by dotted key."""
    return {
        key: distribution.quantile(draws.uniform_draw(scenario.seed, scenario.run, vehicle, key))
        for key, distribution in distributions_of(scenario, vehicle).items()
    }


def has_distributions(scenario: "Scenario") -> bool:
    """Whether any car may draw a key's value."""

    def has_any(table: Any) -> bool:
        return isinstance(table, dict) and (
            draws.is_distribution(table) or any(map(has_any, table.values()))
        )

    others = scenario.mix.others if scenario.mix else {}
    return scenario.platoon.has_distributions or has_any(others) or has_any(scenario.vehicle)


def cars_vary(scenario: "Scenario") -> bool:
    """Whether another run may have other cars, or another order of them."""
    mix = scenario.mix
    is_shuffled = mix and mix.order == "each-run" and mix.is_shuffled(scenario.platoon.followers)
    return bool(is_shuffled) or has_distributions(scenario)


def key_of(scenario: "Scenario", vehicle: int, name: str) -> str:
    """The dotted key that sets a vehicle's `name`, such as "damping", for use in messages."""
    if name in scenario.vehicle.get(str(vehicle), ()):
        return f"vehicle.{vehicle}.{name}"
    is_other = scenario.mix and name in scenario.mix.others and vehicle in other_vehicles(scenario)
    return f"{'mix.others' if is_other else 'platoon'}.{name}"
