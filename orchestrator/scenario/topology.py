"""The communication topology of a scenario: which vehicles send packets, and who hears them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from orchestrator.scenario.vehicles import VehicleKeys, every_vehicle

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario


class Edge(NamedTuple):
    """A link on which packets go from `sender` to `receiver`."""

    sender: int
    receiver: int
    overheard: bool = False
    """Whether the receiver only overhears. Only the car directly behind the sender acknowledges."""


def edges(scenario: "Scenario") -> list[Edge]:
    """Every link that carries packets, sorted by sender and then by receiver."""
    vehicles = every_vehicle(scenario)
    followers = range(1, len(vehicles))
    first = 0 if vehicles[0].link.first == "delayed" else 1
    to_next_car = [Edge(i - 1, i) for i in followers[first:] if can_send(vehicles, i - 1)]
    listeners = (i for i in followers if hears_leader(vehicles, i))
    return sorted([*to_next_car, *(Edge(platoon_leader(vehicles, i), i, True) for i in listeners)])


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


def is_sender(scenario: "Scenario", vehicle: int) -> bool:
    """Whether this vehicle sends packets."""
    return any(edge.sender == vehicle for edge in edges(scenario))


def senders(scenario: "Scenario") -> dict[int, VehicleKeys]:
    """The keys of each vehicle that sends packets."""
    vehicles = every_vehicle(scenario)
    return {edge.sender: vehicles[edge.sender] for edge in edges(scenario)}


def has_user_code(scenario: "Scenario", except_kind: str = "") -> bool:
    """Whether any trigger or controller is the user's own, ignoring the kind `except_kind`."""
    triggers = [keys.trigger for keys in senders(scenario).values()]
    kinds = {trigger.kind for trigger in triggers if trigger.is_user_code}
    controllers = {keys.controller for keys in every_vehicle(scenario)[1:] if keys.is_user_code}
    return bool({*kinds, *controllers} - {except_kind})


def has_device(scenario: "Scenario") -> bool:
    """Whether any trigger runs on a device."""
    return any(keys.trigger.kind == "device" for keys in senders(scenario).values())
