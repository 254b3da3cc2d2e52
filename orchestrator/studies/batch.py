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
from orchestrator.runs.rest import Rest, Settling
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.wording.of_runs import AFTER_THE_END

WINDOW = 60 * SECOND
INSTANTS = 300
"""The spacing error is kept at about this many instants of each run."""
WORK = 40_000
"""The vehicle-seconds in a batch: about a tenth of a second of computing."""

_ERROR = SIGNALS.index("spacing_error")


class Result(NamedTuple):
    """What a study keeps of one run."""

    metrics: Records
    """By vehicle, at the run's end."""
    spacing_errors: Floats
    """By instant and vehicle."""
    rest: Rest
    judged: Rest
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
class Outcome:
    """The results of a batch."""

    case: int
    runs: range
    results: list[Result]


def sampling_interval(scenario: Scenario) -> int:
    """The nanoseconds between the instants at which the spacing error is kept."""
    return max(1, nanoseconds(scenario.duration or 0) // INSTANTS)


def batch_size(scenario: Scenario) -> int:
    """The number of runs in a batch: about WORK, and a multiple of the processor's lanes."""
    vehicle_seconds = (scenario.platoon.followers + 1) * max(scenario.duration or 600, 20)
    return LANES * max(1, round(WORK / vehicle_seconds / LANES))


def run_batch(batch: Batch) -> Outcome:
    """Make the batch's runs. Raises RunError, naming the case and the run, if one fails."""
    if batch.work:
        return Outcome(batch.case, batch.runs, [batch.work(batch.folder)])
    scenario, results = _scenario_in(batch.folder), []
    if not is_population(scenario):
        results = _make(_prepare(batch.folder, threading.get_ident()), batch.runs, batch.case)
    for run in batch.runs[len(results) :]:
        try:
            cases = _cases_of(scenario, run)
        except InputError as error:  # each key was checked by itself, and not every combination
            raise RunError(f"{_announce(batch.case, run)}{error}") from None
        results += _make(cases, range(run, run + 1), batch.case)
    return Outcome(batch.case, batch.runs, results)


def _make(cases: list["_Case"], runs: range, index: int) -> list[Result]:
    made = [list(case.make(runs, index)) for case in cases]
    return [own._replace(judged=it.rest) for own, it in zip(made[0], made[-1], strict=True)]


def warm_up(folder: Path) -> None:
    """Prepare this case and load its machine code, so that forked workers share both."""
    _scenario_in.cache_clear()  # an earlier study may have had the same folder
    _prepare.cache_clear()
    for case in _prepare(folder, threading.get_ident()):
        case.warm_up()


class _Case:
    """Makes runs of one plan: in one compiled loop (`_whole`), or if that gives up, car by car."""

    def __init__(self, plan: Plan, many_runs: bool = True) -> None:
        interval = sampling_interval(plan.scenario)
        self._plan, self._settling = plan, Settling(plan)
        measures = measures_taken(plan.scenario.required_limits, in_study=True)
        self._nodes = tuple(
            replace(node, log_interval=interval, measures=measures) for node in plan.nodes
        )
        self._whole: WholeRuns | None = None
        with suppress(GaveUpError):
            self._whole = whole_runs(plan, self._nodes, many_runs)

    def warm_up(self) -> None:
        if self._whole is None:
            load_kernel(self._plan)

    def make(self, runs: range, case: int = 0) -> Iterator[Result]:
        width = self._whole.width if self._whole else 1
        for first in range(0, len(runs), width):
            group = runs[first : first + width]
            _announce(case, group[0])
            try:
                yield from self._together(group)
            except GaveUpError:
                yield from (self._by_node(run, _announce(case, run)) for run in group)

    def _together(self, runs: range) -> list[Result]:
        plan, whole = self._plan, self._whole
        if whole is None:
            raise GaveUpError
        whole.start(runs)
        *_, metrics = map(whole.advance, window_ends(plan.duration, plan.window))
        errors, later = whole.spacing_errors, [metrics]

        def advance(lane: int, ends: Sequence[int]) -> Records:
            """One run's metrics at `ends[-1]`. Runs ask for different spans, so all are kept."""
            while len(later) <= (spans := (ends[-1] - plan.duration) // plan.settling.span):
                later.append(whole.advance(plan.duration + len(later) * plan.settling.span))
            return np.asarray(later[spans][lane])

        rests = [self._at_rest(partial(advance, n), metrics[n]) for n in range(len(runs))]
        return list(map(self._result, metrics, errors, rests))

    def _by_node(self, run: int, error_prefix: str) -> Result:
        plan, parts = self._plan, []
        # `own` is the record that this process shows its supervisor. "blamed" is who is at fault.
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

    def _result(self, at_end: Records, errors: Floats, rest: Rest) -> Result:
        scenario = self._plan.scenario
        return Result(at_end, errors, rest, rest, scenario.duration or 0, scenario.leader.speed)

    def _at_rest(self, advance: Callable[[Sequence[int]], Records], metrics: Records) -> Rest:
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
def _prepare(folder: Path, thread: int) -> list[_Case]:
    """The folder's cases, cached by thread: each thread of a Dask worker needs its own memory."""
    return _cases_of(scenario := _scenario_in(folder), scenario.run)


def _cases_of(scenario: Scenario, run: int) -> list[_Case]:
    """The case of a run, and the one on which growth is judged if that is another."""
    many_runs = not is_population(scenario)
    log = scenario.log.model_copy(update={"interval": LONGEST_RUN})  # a study writes none
    plan = make_plan(for_run(scenario, run).model_copy(update={"log": log}), window=WINDOW)
    judged = judged_plan(plan)
    return [_Case(it, many_runs) for it in ([plan] if judged is plan else [plan, judged])]
