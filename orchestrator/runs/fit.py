"""Measures how closely the simulated leader follows a recorded drive, for `platoon trace`."""

from dataclasses import dataclass, replace

import numpy as np

from network.link import NO_PACKETS
from network.units import SECOND, Floats
from nodes.node import NO_VIEW, Node
from nodes.plan import SIGNALS, window_ends
from nodes.window import Workspace
from orchestrator.planning.plan import make_plan
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario

LONGEST_FIT = 3600.0


@dataclass(frozen=True)
class Fit:
    """The simulated leader's motion, in SI units, and its speed less the recorded one."""

    time: Floats
    speed: Floats
    acceleration: Floats
    errors: Floats | None
    """At each sample of the drive. None for a commanded acceleration, which records no speed."""


def follow(scenario: Scenario, trace: Trace) -> Fit:
    """Drive the leader alone, through at most the first hour."""
    duration = min(float(trace.time[-1]), LONGEST_FIT)
    plan = make_plan(load_scenario(scenario, {"duration": duration}), trace=trace)
    alone = replace(plan.nodes[0], radio=None, has_follower=False)
    leader = Node(alone, Workspace(), lambda _: np.empty(0, np.int64))
    ends = window_ends(plan.duration, plan.window)
    signals = np.hstack([leader.advance(until, NO_VIEW, NO_PACKETS).signals for until in ends])
    speed, acceleration = (signals[SIGNALS.index(name)] for name in ("speed", "acceleration"))
    time: Floats = np.arange(len(speed), dtype=np.float64) * (alone.log_interval / SECOND)
    errors = None
    if plan.drive.recorded:
        when, wanted = plan.drive.recorded
        errors = (np.interp(when, time, speed) - wanted)[when <= duration]
    return Fit(time, speed, acceleration, errors)
