"""A vehicle's settings for a run, and the results that it reports after each window."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

from network.records import Structs
from network.units import Floats, Records
from nodes.leader.demand import Demand
from nodes.triggers.plan import TransmitterPlan
from nodes.user.hook import ControllerCode, UserCode
from nodes.vehicle.car import Car
from nodes.vehicle.pieces import View

SIGNALS = ("position", "speed", "acceleration", "u", "u_hat", "chi", "spacing_error", "gap")


@dataclass(frozen=True)
class NodePlan:
    """One vehicle's part in a run. Times are in nanoseconds."""

    vehicle: int
    car: Car
    demand: Demand | None
    """The leader's input."""
    radio: TransmitterPlan | None
    """Its trigger and transmitter. None for a car that no one hears."""
    has_follower: bool
    hears: tuple[int, ...]
    """The vehicles whose packets come to this one."""
    shows_u: bool
    """Whether the car behind reads u directly, as on an ideal or ideal-reset link."""
    duration: int
    """Later windows run on to rest: nothing is logged, and the leader holds its speed."""
    watch_from: int
    """From here on, the metrics add up the energy that shows whether the car has settled."""
    log_interval: int
    measures: tuple[str, ...]
    """The names of the metrics, such as the least gap, that are computed."""
    own_signals: tuple[str, ...] = ()
    """The columns of what users' triggers and controllers log, in any car."""
    code: ControllerCode | None = None
    """The user's own controller."""


class Step(NamedTuple):
    """What a node did in one window."""

    view: Structs[View]
    packets: Records | None
    """The packets sent. None if the network has nothing to do for the car in this window."""
    may_deliver: bool
    """Whether one of its packets may arrive in the window, so that a receiver must wait to see."""
    signals: Floats
    """A row for each of SIGNALS and `own_signals`, and a column for each logged instant."""
    metrics: bytes
    """The bytes of a `Metrics` record."""
    remarks: dict[str, Any] | None
    """What the run's summary should say of the car's trigger code."""


def window_ends(duration: int, length: int) -> Iterator[int]:
    """The end of each window of a run that has no clock, in nanoseconds."""
    return chain(range(length, duration, length), [duration])


def logged_times(start: int, until: int, duration: int, interval: int) -> range:
    """The instants that a window logs. The run's last window includes its end."""
    if until > duration:
        return range(until, until)
    return range(-(-start // interval) * interval, until + (until == duration), interval)


def with_code(
    nodes: tuple[NodePlan, ...], vehicle: int, change: Callable[[Any], UserCode]
) -> tuple[NodePlan, ...]:
    """The same plans, with one sender's trigger code changed."""
    node = nodes[vehicle]
    assert node.radio
    trigger = replace(node.radio.trigger, code=change(node.radio.trigger.code))
    changed = replace(node, radio=replace(node.radio, trigger=trigger))
    return (*nodes[:vehicle], changed, *nodes[vehicle + 1 :])
