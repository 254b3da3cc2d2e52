"""A study's unit of work: a few runs of one case."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from network.units import SECOND, Floats, Records, nanoseconds
from nodes import pulse
from nodes.plan import SIGNALS, NodeError, NodePlan
from orchestrator.engines.inline import Platoon
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.runs.rest import Rest, run_on
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario

WINDOW = 60 * SECOND
INSTANTS = 300
"""The spacing error is kept at about this many instants of each run."""
WORK = 20_000
"""The vehicle-seconds in a batch: about a tenth of a second of computing."""

_ERROR = SIGNALS.index("spacing_error")


@dataclass(frozen=True)
class Batch:
    case: int
    folder: Path
    """Holds the case's scenario."""
    runs: range


@dataclass(frozen=True)
class Outcome:
    case: int
    runs: range
    tallies: Records
    """By run and vehicle."""
    spacing_errors: Floats
    """By run, instant and vehicle."""
    rests: list[Rest]


def sampling_interval(scenario: Scenario) -> int:
    return max(1, nanoseconds(scenario.duration or 0) // INSTANTS)


def batch_size(scenario: Scenario) -> int:
    vehicle_seconds = (scenario.platoon.followers + 1) * max(scenario.duration or 0, 20)
    return max(1, int(WORK / vehicle_seconds))


def run_batch(batch: Batch) -> Outcome:
    plan, nodes = _prepare(batch.folder)
    tallies, errors, rests = [], [], []
    for run in batch.runs:
        parts, task = [], f"case {batch.case + 1}, run {run}: "
        pulse.own["task"] = task.encode()
        try:
            platoon = Platoon(nodes, replace(plan.network, run=run))
            for window in platoon.windows(plan.window):
                parts.append(np.stack([signals[_ERROR] for signals in window.signals], axis=1))
        except (NodeError, RunError) as error:
            raise RunError(f"{task}{error}") from None
        tallies.append(window.tallies)
        errors.append(np.concatenate(parts))
        rests.append(_at_rest(plan, platoon, window.tallies))
    return Outcome(batch.case, batch.runs, np.array(tallies), np.array(errors), rests)


def _at_rest(plan: Plan, platoon: Platoon, tallies: Records) -> Rest:
    """As near to rest as the string gets. A failure after the run's end leaves it unsettled."""
    stages = run_on(plan, tallies, lambda ends: [*map(platoon.advance, ends)][-1].tallies)
    rest = next(stages)
    if not rest.is_settled and not plan.has_device:
        with suppress(RunError):
            for stage in stages:
                rest = stage
    return rest


@lru_cache(maxsize=2)
def _prepare(folder: Path) -> tuple[Plan, tuple[NodePlan, ...]]:
    scenario = load_scenario(folder)
    interval = sampling_interval(scenario)
    plan = make_plan(load_scenario(scenario, {"log.interval": scenario.duration}), window=WINDOW)
    nodes = (replace(node, log_interval=interval, measures_ride=False) for node in plan.nodes)
    return plan, tuple(nodes)
