"""Estimates how long a string takes to come to rest once its leader holds its speed.

runs/rest.py uses these times to continue a run after its end.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil

from network.link import LinkPlan
from network.units import SECOND, nanoseconds
from nodes.triggers.plan import TransmitterPlan
from nodes.vehicle.car import NOTHING, Car, Start, is_sampled
from orchestrator.planning.modes import slowest_time_constant

TIME_CONSTANTS_TO_SETTLE = 8
"""After about this many time constants, the slowest mode is too small to change a verdict."""
LIMIT_FACTOR = 5
"""A string that takes this many times the expected time is taken never to settle."""
LONGEST_WAIT = 3600 * SECOND


@dataclass(frozen=True)
class SettlingPlan:
    """The times that govern how a run is continued until it is at rest, in nanoseconds."""

    span: int
    """The interval over which motion is watched. It is long enough that the motion in the latest
    span bounds all that is still to come."""
    expected: int
    """About how long the string takes to settle."""
    limit: int
    """The longest time that the string is given to settle."""
    listens: tuple[bool, ...]
    """For each vehicle, whether a packet may still bring it the u of the car ahead."""


def plan_settling(
    cars: Sequence[Car],
    links: Sequence[LinkPlan],
    transmitters: Mapping[int, TransmitterPlan],
    duration: int,
) -> SettlingPlan:
    """The settling times of these cars. No link's outage may begin after `duration`."""
    slowest = max(slowest_time_constant(replace(car, origin=0.0, start=Start())) for car in cars)
    used_links = [link for link in links if link.loss < 1 and _is_used(link, cars[link.receiver])]
    delays = [link.law.longest for link in used_links]
    lags = [_reaction_delay(car) / SECOND for car in cars]
    # A packet or a command that is on its way for a whole span would go unseen.
    span = ceil(max([2 * slowest, *delays, *lags])) * SECOND
    travel = sum(car.h + car.tau for car in cars) + sum(lags)
    travel += sum(link.law.longest for link in used_links if not link.overheard)
    expected = ceil(travel + TIME_CONSTANTS_TO_SETTLE * slowest) * SECOND + span
    silences = [transmitters[link.sender].trigger.mati for link in used_links]
    silences += [int(end) - duration for link in used_links for _, end in link.outages]
    silence = max((time for time in silences if time < LONGEST_WAIT), default=0)
    receivers = {link.receiver for link in used_links if not link.overheard}
    return SettlingPlan(
        span,
        expected + max(silence, 0),
        min(LIMIT_FACTOR * expected + max(silence, 0), LONGEST_WAIT + nanoseconds(travel)),
        tuple(vehicle in receivers for vehicle in range(len(cars))),
    )


def _is_used(link: LinkPlan, receiver: Car) -> bool:
    return link.overheard or receiver.feed != NOTHING


def _reaction_delay(car: Car) -> int:
    """The longest time from a change ahead of a car to its effect on the car's actuator."""
    return car.sensor_delay + car.actuator_delay + (car.period if is_sampled(car) else 0)
