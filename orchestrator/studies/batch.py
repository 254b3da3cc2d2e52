"""Makes a batch, a few runs of one case, which is the unit of work of a study's worker."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from network.units import SECOND, Floats, Records, nanoseconds
from nodes import heartbeat
from nodes.heartbeat import NodeError
from nodes.lanes import LANES
from nodes.plan import SIGNALS, window_ends
from nodes.vehicle.metrics import measures_taken
from orchestrator.engines.inline import Platoon, load_kernel
from orchestrator.engines.whole_run import GaveUpError, WholeRuns, whole_runs
from orchestrator.errors import InputError, RunError
from orchestrator.planning.judging import judged_plan
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.populations import for_run, is_population
from orchestrator.runs.rest import Settling, SettlingState
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.wording.of_runs import AFTER_THE_END

WINDOW = 60 * SECOND
INSTANTS = 300
"""The spacing error is kept at about this many instants of each run."""
VEHICLE_SECONDS_PER_BATCH = 40_000
"""The vehicle-seconds in a batch: about a tenth of a second of computing."""

_ERROR = SIGNALS.index("spacing_error")


class RunResult(NamedTuple):
    """What a study keeps of one run."""

    metrics: Records
    """By vehicle, at the run's end."""
    spacing_errors: Floats
    """By instant and vehicle."""
    rest: SettlingState
    judged: SettlingState
    """The state at rest of the run on which growth is judged."""
    duration: float
    start_speed: float
    """The duration and the start speed may come from the run's own drive."""


@dataclass(frozen=True)
class Batch:
    """Some runs of the case with this index."""

    case: int
    folder: Path
    """Holds the case's scenario."""
    runs: range
    work: Callable[[Path], Any] | None = None
    """What to do with the folder in place of those runs. It returns the only result."""


@dataclass(frozen=True)
class BatchResult:
    """The results of a batch."""

    case: int
    runs: range
    results: list[RunResult]


def sampling_interval(scenario: Scenario) -> int:
    """The nanoseconds between the instants at which the spacing error is kept."""
    return max(1, nanoseconds(scenario.duration or 0) // INSTANTS)


def batch_size(scenario: Scenario) -> int:
    """The number of runs in a batch: about WORK, and a multiple of the processor's lanes."""
    vehicle_seconds = (scenario.platoon.followers + 1) * max(scenario.duration or 600, 20)
    return LANES * max(1, round(VEHICLE_SECONDS_PER_BATCH / vehicle_seconds / LANES))


def run_batch(batch: Batch) -> BatchResult:
    """Make the batch's runs. Raises RunError, naming the case and the run, if one fails."""
    if batch.work:
        return BatchResult(batch.case, batch.runs, [batch.work(batch.folder)])
    scenario, results = _scenario_in(batch.folder), []
    if not is_population(scenario):
        results = _make(_prepare(batch.folder, threading.get_ident()), batch.runs, batch.case)
    for run in batch.runs[len(results) :]:
        try:
            runners = _runners_of(scenario, run)
        except InputError as error:  # each key was checked by itself, and not every combination
            raise RunError(f"{_announce(batch.case, run)}{error}") from None
        results += _make(runners, range(run, run + 1), batch.case)
    return BatchResult(batch.case, batch.runs, results)


def _make(runners: list["_Runner"], runs: range, index: int) -> list[RunResult]:
    made = [list(runner.make(runs, index)) for runner in runners]
    return [own._replace(judged=it.rest) for own, it in zip(made[0], made[-1], strict=True)]


def warm_up(folder: Path) -> None:
    """Prepare this case and load its machine code, so that forked workers share both."""
    _scenario_in.cache_clear()  # an earlier study may have had the same folder
    _prepare.cache_clear()
    for runner in _prepare(folder, threading.get_ident()):
        runner.warm_up()


class _Runner:
    """Makes runs of one plan: in one compiled loop, or if that gives up, car by car."""

    def __init__(self, plan: Plan, many_runs: bool = True) -> None:
        interval = sampling_interval(plan.scenario)
        self._plan, self._settling = plan, Settling(plan)
        measures = measures_taken(plan.scenario.required_limits, in_study=True)
        self._nodes = tuple(
            replace(node, log_interval=interval, measures=measures) for node in plan.nodes
        )
        self._compiled_loop: WholeRuns | None = None
        with suppress(GaveUpError):
            self._compiled_loop = whole_runs(plan, self._nodes, many_runs)

    def warm_up(self) -> None:
        if self._compiled_loop is None:
            load_kernel(self._plan)

    def make(self, runs: range, case: int = 0) -> Iterator[RunResult]:
        width = self._compiled_loop.width if self._compiled_loop else 1
        for first in range(0, len(runs), width):
            group = runs[first : first + width]
            _announce(case, group[0])
            try:
                yield from self._in_compiled_loop(group)
            except GaveUpError:
                yield from (self._car_by_car(run, _announce(case, run)) for run in group)

    def _in_compiled_loop(self, runs: range) -> list[RunResult]:
        plan, loop = self._plan, self._compiled_loop
        if loop is None:
            raise GaveUpError
        loop.start(runs)
        *_, metrics = map(loop.advance, window_ends(plan.duration, plan.window))
        errors, later = loop.spacing_errors, [metrics]

        def advance(lane: int, ends: Sequence[int]) -> Records:
            """One run's metrics at `ends[-1]`. Runs ask for different spans, so all are kept."""
            while len(later) <= (spans := (ends[-1] - plan.duration) // plan.settling.span):
                later.append(loop.advance(plan.duration + len(later) * plan.settling.span))
            return np.asarray(later[spans][lane])

        rests = [self._at_rest(partial(advance, n), metrics[n]) for n in range(len(runs))]
        return list(map(self._result, metrics, errors, rests))

    def _car_by_car(self, run: int, error_prefix: str) -> RunResult:
        plan, parts = self._plan, []
        heartbeat.own["blamed"] = heartbeat.NOBODY
        try:
            platoon = Platoon(self._nodes, replace(plan.network, run=run))
            for window in platoon.windows(plan.window):
                parts.append(np.stack([signals[_ERROR] for signals in window.signals], axis=1))
            metrics = window.metrics
            rest = self._at_rest(lambda ends: [*map(platoon.advance, ends)][-1].metrics, metrics)
        except (NodeError, RunError) as error:
            raise RunError(f"{error_prefix}{error}") from None
        return self._result(metrics, np.concatenate(parts), rest)

    def _result(self, at_end: Records, errors: Floats, rest: SettlingState) -> RunResult:
        scenario = self._plan.scenario
        return RunResult(at_end, errors, rest, rest, scenario.duration or 0, scenario.leader.speed)

    def _at_rest(
        self, advance: Callable[[Sequence[int]], Records], metrics: Records
    ) -> SettlingState:
        """As near to rest as the string gets. A divergence after the end leaves it unsettled."""
        stages = self._settling.stages(metrics, lambda groups: list(map(advance, groups)))
        rest = next(stages)
        if self._plan.has_device:
            return rest.stopped_by("no run-on")
        try:
            for stage in stages:
                rest = stage
        except RunError as error:
            if heartbeat.own["blamed"]:  # the fault is in users' code, or in its device
                raise RunError(f"{error} {AFTER_THE_END}") from None
            return rest.stopped_by("failure")
        return rest


def _announce(case: int, run: int) -> str:
    """Tell the supervising process which run this is, and return a prefix for its errors."""
    heartbeat.own["case"], heartbeat.own["run"] = case + 1, run
    return heartbeat.name_run(heartbeat.own)


@lru_cache(maxsize=16)
def _scenario_in(folder: Path) -> Scenario:
    return load_scenario(folder)


@lru_cache(maxsize=16)
def _prepare(folder: Path, thread: int) -> list[_Runner]:
    """The folder's runners, cached by thread: each thread of a Dask worker needs its own memory."""
    return _runners_of(scenario := _scenario_in(folder), scenario.run)


def _runners_of(scenario: Scenario, run: int) -> list[_Runner]:
    """The runner of a run, and that of the run on which growth is judged if that is another."""
    many_runs = not is_population(scenario)
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})  # a study writes none
    plan = make_plan(for_run(scenario, run).model_copy(update={"log": log}), window=WINDOW)
    judged = judged_plan(plan)
    return [_Runner(it, many_runs) for it in ([plan] if judged is plan else [plan, judged])]
