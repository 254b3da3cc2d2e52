"""What a node is told before a run, and what it reports. Importing this compiles nothing."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from network.units import Floats, Record, Records
from nodes.leader.demand import Demand
from nodes.triggers.plan import MODES as MODES
from nodes.triggers.plan import RadioPlan as RadioPlan
from nodes.user.hook import UserCode
from nodes.vehicle.car import Car

SIGNALS = ("position", "speed", "acceleration", "u", "u_hat", "chi", "spacing_error", "gap")

TALLY = np.dtype(
    [
        ("chi_energy", "<f8"),
        ("acceleration_energy", "<f8"),
        ("unrest", "<f8"),  # ∫(v'² + (χ − u)²) since `watch_from`: zero in any equilibrium
        ("watch_from", "<i8"),
        ("min_speed", "<f8"),
        ("max_spacing_error", "<f8"),
        ("min_gap", "<f8"),
        ("peak_deceleration", "<f8"),
        ("peak_jerk", "<f8"),
        ("max_closing_rate", "<f8"),
        ("collided_at", "<i8"),
        ("diverged_at", "<i8"),
        ("packets_sent", "<i8"),
        ("miet_enforced", "<i8"),
        ("mati_enforced", "<i8"),
        # The state at the end of what has been measured.
        *[(f"final_{name}", "<f8") for name in ("v", "a", "u", "u_hat", "chi")],
        ("is_standing", "<i8"),
    ]
)
"""A car's results so far."""


@dataclass(frozen=True)
class NodePlan:
    vehicle: int
    car: Car
    demand: Demand | None
    """The leader's input."""
    radio: RadioPlan | None
    """None for the last car, and for a leader on an ideal link."""
    has_follower: bool
    hears_packets: bool
    shows_u: bool
    stride: int
    duration: int
    """Later windows run on to rest: nothing is logged, and the leader holds its speed."""
    watch_from: int
    """From here on, the tally adds up the car's unrest."""
    log_interval: int
    measures_ride: bool
    """Whether to find the peak jerk and the time to collision."""


class Step(NamedTuple):
    """What a node did in one window."""

    view: Records
    packets: Records
    signals: Floats
    """A row for each of SIGNALS and a column for each logged instant."""
    tally: Record


class NodeError(Exception):
    """A failure that the node can explain. The message names the vehicle and the time."""


def window_ends(duration: int, length: int) -> Iterator[int]:
    """For running with no clock."""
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
