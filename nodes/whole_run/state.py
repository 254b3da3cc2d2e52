"""The memory of the runs that `loop.py` makes at once: one run, or one in each lane."""

from typing import NamedTuple

from network.link import Packet
from network.records import Struct, Structs
from network.units import Floats, Integers, Records
from nodes.triggers.every_tick import SignalLog
from nodes.triggers.transmitter import Transmitter
from nodes.vehicle.car import Car
from nodes.vehicle.metrics import Metrics
from nodes.vehicle.pieces import Piece, View
from nodes.vehicle.sampled import Controller
from nodes.whole_run.packet_queues import Links


class Features(NamedTuple):
    """The features that a string's vehicles use. Leaving out the rest makes compiling quicker."""

    sampled_law: bool = True
    delay_or_noise: bool = True
    trigger_at_every_tick: bool = True


class Vehicle(Struct):
    """The part of a vehicle's state that all the runs share."""

    car: Car
    shows_u: bool
    """Whether the car behind reads u directly, as on an ideal or ideal-reset link."""
    asks_every_tick: bool
    has_user_controller: bool
    edge_count: int
    """The number of links on which it sends. The first acknowledges, if any does."""
    kept: int
    """How many pieces of its past motion it still needs."""


class Sender(Struct):
    """A vehicle's radio in one run."""

    run: int
    transmitter: Transmitter
    first_edge: int
    """The index of its first link in `Links.edges`."""


class Motion(NamedTuple):
    """The arrays that are in lanes, if there are several runs. The first six are by vehicle."""

    past: Records
    """The pieces of motion that are still needed."""
    controllers: Structs[Controller]
    noise_keys: Integers
    metrics: Structs[Metrics]
    """The metrics of the finished pieces."""
    current_metrics: Structs[Metrics]
    """The metrics up to the time that has been reached, with the unfinished piece added."""
    spacing_errors: Floats
    """Sampled at every `Runs.interval` of the duration."""

    # Each vehicle in turn works in these.
    pieces: Structs[Piece]
    views: Structs[View]
    arrivals: Structs[Packet]
    arrival_count: Integers
    """An array of one."""


class Runs(NamedTuple):
    """The whole state of the runs. Times are in nanoseconds."""

    vehicles: Structs[Vehicle]
    motion: Motion
    senders: Records
    """A `Sender` by run and vehicle. Radios differ too much between runs to work in lanes."""
    user_controllers: Records
    """A `UserController` by vehicle and run."""
    links: Links
    packets: Structs[Packet]
    """Room for as many as one vehicle can send in a window."""
    no_log: SignalLog
    window: int
    duration: int
    interval: int
