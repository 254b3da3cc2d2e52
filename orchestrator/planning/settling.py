"""How long a string may take to settle once its leader holds its speed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil

from network.link import LinkPlan
from network.units import SECOND, nanoseconds
from nodes.triggers.plan import RadioPlan
from nodes.vehicle.car import NOTHING, Car, Start, is_sampled
from orchestrator.planning.modes import slowest_time_constant

TIME_CONSTANTS = 8
"""The slowest mode is gone, for a verdict's purposes, after about this many."""
PATIENCE = 5
"""A string that takes this many times the expected time is taken never to settle."""
LONGEST_WAIT = 3600 * SECOND


@dataclass(frozen=True)
class SettlingPlan:
    """Times are in nanoseconds."""

    span: int
    """The motion of the latest span bounds all that is still to come."""
    expected: int
    """About how long the string takes to settle."""
    limit: int
    """The longest that it is given."""
    listens: tuple[bool, ...]
    """By vehicle: whether a packet may still bring it the u of the car ahead."""


def plan_settling(
    cars: Sequence[Car], links: Sequence[LinkPlan], radios: Mapping[int, RadioPlan], duration: int
) -> SettlingPlan:
    """`links` have no outage that begins after `duration`."""
    slowest = max(slowest_time_constant(replace(car, origin=0.0, start=Start())) for car in cars)
    heard = [link for link in links if link.loss < 1 and _is_used(link, cars[link.receiver])]
    delays = [link.law.longest for link in heard]
    lags = [_unseen_for(car) / SECOND for car in cars]
    # A packet or a command that is on its way for a whole span would go unseen.
    span = ceil(max([2 * slowest, *delays, *lags])) * SECOND
    travel = sum(car.h + car.tau for car in cars) + sum(lags)
    travel += sum(link.law.longest for link in heard if not link.overheard)
    expected = ceil(travel + TIME_CONSTANTS * slowest) * SECOND + span
    silences = [radios[link.sender].trigger.mati for link in heard]
    silences += [int(end) - duration for link in heard for _, end in link.outages]
    silence = max((time for time in silences if time < LONGEST_WAIT), default=0)
    receivers = {link.receiver for link in heard if not link.overheard}
    return SettlingPlan(
        span,
        expected + max(silence, 0),
        min(PATIENCE * expected + max(silence, 0), LONGEST_WAIT + nanoseconds(travel)),
        tuple(vehicle in receivers for vehicle in range(len(cars))),
    )


def _is_used(link: LinkPlan, receiver: Car) -> bool:
    return link.overheard or receiver.feed != NOTHING


def _unseen_for(car: Car) -> int:
    """The longest time from a change ahead of a car to its effect on the car's actuator."""
    return car.sensor_delay + car.actuator_delay + (car.period if is_sampled(car) else 0)
