"""A study's unit of work: a few runs of one case."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from network.units import SECOND, Floats, Records, nanoseconds
from nodes import pulse
from nodes.plan import SIGNALS, NodeError, window_ends
from orchestrator.engines.inline import Platoon
from orchestrator.engines.warmup import load_kernel
from orchestrator.engines.whole_run import GaveUpError, WholeRuns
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
    """Some runs of the case with this index."""

    case: int
    folder: Path
    """Holds the case's scenario."""
    runs: range


@dataclass(frozen=True)
class Outcome:
    """What came of a batch. `rests` is by run."""

    case: int
    runs: range
    tallies: Records
    """By run and vehicle."""
    spacing_errors: Floats
    """By run, instant and vehicle."""
    rests: list[Rest]


def sampling_interval(scenario: Scenario) -> int:
    """The nanoseconds between the instants at which the spacing error is kept."""
    return max(1, nanoseconds(scenario.duration or 0) // INSTANTS)


def batch_size(scenario: Scenario) -> int:
    """How many runs make about WORK."""
    vehicle_seconds = (scenario.platoon.followers + 1) * max(scenario.duration or 0, 20)
    return max(1, int(WORK / vehicle_seconds))


def run_batch(batch: Batch) -> Outcome:
    """Make the batch's runs. Raises RunError, naming the case and the run, if one fails."""
    case, results = _prepare(batch.folder, threading.get_ident()), []
    for run in batch.runs:
        task = f"case {batch.case + 1}, run {run}: "
        pulse.own["task"] = task.encode()
        try:
            results.append(case.make(run))
        except (NodeError, RunError) as error:
            raise RunError(f"{task}{error}") from None
    tallies, errors, rests = zip(*results, strict=True)
    return Outcome(batch.case, batch.runs, np.stack(tallies), np.stack(errors), list(rests))


def warm_up(folder: Path) -> None:
    """Load the machine code that this case needs, so that forked workers share it."""
    _Case(_plan_in(folder)).warm_up()


class _Case:
    """Makes runs of one plan: in one compiled loop if it can, and else car by car."""

    def __init__(self, plan: Plan) -> None:
        interval = sampling_interval(plan.scenario)
        self._plan = plan
        self._nodes = tuple(
            replace(node, log_interval=interval, measures_ride=False) for node in plan.nodes
        )
        self._whole: WholeRuns | None = None
        with suppress(GaveUpError):
            self._whole = WholeRuns(plan, self._nodes)

    def warm_up(self) -> None:
        if self._whole is None:
            load_kernel(self._plan)
        else:
            self._whole.start(0)
            with suppress(GaveUpError):
                self._whole.advance(1)

    def make(self, run: int) -> tuple[Records, Floats, Rest]:
        plan = self._plan
        if whole := self._whole:
            with suppress(GaveUpError):
                whole.start(run)
                *_, tallies = map(whole.advance, window_ends(plan.duration, plan.window))
                return tallies, whole.spacing_errors, self._at_rest(whole.advance, tallies)
        platoon, parts = Platoon(self._nodes, replace(plan.network, run=run)), []
        for window in platoon.windows(plan.window):
            parts.append(np.stack([signals[_ERROR] for signals in window.signals], axis=1))
        rest = self._at_rest(lambda until: platoon.advance(until).tallies, window.tallies)
        return window.tallies, np.concatenate(parts), rest

    def _at_rest(self, advance: Callable[[int], Records], tallies: Records) -> Rest:
        """As near to rest as the string gets. A failure after the end leaves it unsettled."""
        stages = run_on(self._plan, tallies, lambda ends: [*map(advance, ends)][-1])
        rest = next(stages)
        if not rest.is_settled and not self._plan.has_device:
            with suppress(RunError):
                for stage in stages:
                    rest = stage
        return rest


@lru_cache(maxsize=16)
def _prepare(folder: Path, thread: int) -> _Case:
    """Each of a Dask worker's threads needs room of its own to work in."""
    return _Case(_plan_in(folder))


def _plan_in(folder: Path) -> Plan:
    scenario = load_scenario(folder)
    unlogged = load_scenario(scenario, {"log.interval": scenario.duration})
    return make_plan(unlogged, window=WINDOW)
