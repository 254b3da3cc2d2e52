"""Carries out one run: drives an engine with the clock, and writes the logs and the summary."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any, Literal, get_args

from network.units import SECOND, Records, nanoseconds
from nodes.plan import window_ends, with_code
from orchestrator.engines import clock
from orchestrator.engines.clock import Clock, Engine, RealtimeClock
from orchestrator.errors import CodeError, InputError, RunError, ScenarioKeyError, explain
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.judging import judged_plan
from orchestrator.planning.notes import notes_on_plan
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.progress import Progress
from orchestrator.runs.rest import Settling
from orchestrator.runs.summary import RunEnding, RunTotals
from orchestrator.scenario.loading import (
    ScenarioSource,
    load_scenario,
    notes_on_source,
    savable_files,
)
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_device, has_user_code
from orchestrator.storage import folders, layout
from orchestrator.storage.results import ResultFolder, open_result
from orchestrator.storage.window import Window
from orchestrator.versions import versions
from orchestrator.wording.of_runs import AFTER_THE_END, IN_JUDGED_RUN, text_of_run

EngineName = Literal["processes", "inline"]


@dataclass(frozen=True)
class RunOptions:
    """How a run is carried out, as the flags of `platoon run` say."""

    engine: EngineName = "processes"
    force: bool = False
    realtime: bool = False
    fail_on_miss: bool = False
    report: bool = False
    """Whether a report will follow, so that its name must be free too."""

    def __post_init__(self) -> None:
        if self.engine not in get_args(EngineName):
            raise InputError(f'engine must be "processes" or "inline", and is {self.engine!r}.')
        if self.fail_on_miss and not self.realtime:
            raise InputError("--fail-on-miss needs --realtime.")


def plan_run(
    source: ScenarioSource, overrides: Mapping[str, Any] | None, options: RunOptions
) -> tuple[Plan, list[str]]:
    """The plan, and notes on its inputs and settings. All bad input is found here."""
    scenario = load_scenario(source, overrides)
    plan = _plan_in_real_time(scenario) if options.realtime else make_plan(scenario)
    unused = {"study": "this is one run. `platoon study` makes the study"}
    on_settings = notes_on_settings(scenario, plan.trace, unused)
    return plan, [*notes_on_source(source, scenario), *notes_on_plan(plan), *on_settings]


def _plan_in_real_time(scenario: Scenario) -> Plan:
    """A plan with short windows. Each device is told their length, to check its line's speed."""
    from nodes.user.device.code import DeviceCode

    if nanoseconds(scenario.clock.window or 0) > clock.LONGEST_REAL_TIME_WINDOW:
        raise ScenarioKeyError("clock.window", "in real time it must be at most 1 s")
    window = clock.DEVICE_WINDOW if has_device(scenario) else clock.REAL_TIME_WINDOW
    plan = make_plan(scenario, window=window)
    nodes, seconds = plan.nodes, plan.window / SECOND
    for node in plan.nodes:
        if node.radio and isinstance(node.radio.trigger.code, DeviceCode):
            nodes = with_code(nodes, node.vehicle, lambda code: replace(code, window=seconds))
    return replace(plan, nodes=nodes)


def forks(plan: Plan, options: RunOptions) -> bool:
    """Whether the run starts child processes."""
    return options.engine == "processes" or has_user_code(plan.scenario)


def execute(
    plan: Plan, path: Path, options: RunOptions, progress: Progress, notes: Sequence[str] = ()
) -> dict[str, Any]:
    """Make the run, save it in the folder `path`, and return its summary.

    This may fork, so the calling process must have no threads and no sockets.
    """
    inputs = savable_files(plan.scenario)  # read first: they may lie in the old result
    names = {layout.SUMMARY, *layout.LOGS, *inputs, *([layout.REPORT] if options.report else [])}
    with open_result(path, layout.SUMMARY) as folder:
        recorder = Recorder(plan, folder, options, notes or plan.notes)
        with folders.refusing_os_errors("Choose another folder with --out."):
            folder.make_room(options.force, names)
            recorder.save(error="The run has not finished, or it was killed.")
            folder.write_files(inputs)
        try:
            recorder.carry_out(progress)
        except KeyboardInterrupt:
            recorder.save(error="The run was interrupted.")
            raise
        except RunError as error:
            recorder.save(error=str(error))
            raise
        return recorder.save(error=None)


@contextmanager
def _recording_failure(ending: RunEnding, is_optional: bool = False) -> Iterator[None]:
    """Record a failure in `ending`, and raise it as a RunError.

    A failure of users' code is always raised. Any other, such as a divergence, is not raised if
    `is_optional`, or if it comes after the run's end, where only the verdict is lost.
    """
    try:
        yield
    except CodeError as error:
        where = [IN_JUDGED_RUN] * is_optional + [AFTER_THE_END] * bool(ending.rest)
        error.args = (" ".join([str(error), *where]),)
        raise
    except (RunError, OSError, MemoryError) as error:
        failure = explain(error)
        ending.stop_cause, ending.error = "failure", str(failure)
        if not (is_optional or ending.rest):
            raise failure if isinstance(failure, RunError) else RunError(str(failure)) from None
        ending.rest = ending.rest and ending.rest.stopped_by("failure")


def _advance(engine: Engine, groups: Sequence[Sequence[int]]) -> list[Records]:
    """Run groups of unlogged windows, given by their end times. Returns the metrics after each."""
    # These windows log no signals, so more of them can be under way at once.
    # An engine's `depth` is how many windows it may be granted before the first is collected.
    ends, depth = list(chain(*groups)), 4 * engine.depth if engine.depth > 1 else 1
    for until in ends[:depth]:
        engine.grant(until)
    metrics = {}
    for n, until in enumerate(ends, depth):
        metrics[until] = engine.collect().metrics
        if n < len(ends):
            engine.grant(ends[n])
    return [metrics[group[-1]] for group in groups]


def _run_on(plan: Plan, engine: Engine, at_end: Records, ending: RunEnding) -> None:
    """Continue the run until the string is at rest, unless it is in real time or on a device."""
    if plan.has_device and ending.stop_cause != "real time":
        ending.stop_cause = "device"
    for stage in Settling(plan).stages(at_end, partial(_advance, engine)):
        ending.rest = stage
        if ending.stop_cause != "never settles":
            ending.rest = stage.stopped_by("no run-on")
            break


def _without_log(plan: Plan) -> Plan:
    nodes = (replace(node, log_interval=plan.duration) for node in plan.nodes)
    return replace(plan, nodes=tuple(nodes))


def run_unsaved(plan: Plan) -> dict[str, Any]:
    """The results that summary.json would have, apart from the radio's. This may fork."""
    totals = RunTotals(replace(plan, road=None))
    with (
        _recording_failure(totals.ending),
        _start_engine(_without_log(plan), RunOptions("inline")) as engine,
    ):
        Clock(plan.duration, plan.window, plan.first_window).run(engine, totals.add)
        assert totals.metrics is not None
        _run_on(plan, engine, totals.metrics, totals.ending)
    if (judged := judged_plan(plan)) is not plan:
        totals.judged = _run_for_verdict(judged)
    return totals.summarise(engine.pids, complete=True)


def _run_for_verdict(plan: Plan) -> RunEnding:
    """Make the run on which growth is judged, with no log."""
    plan, ending = _without_log(plan), RunEnding()
    with (
        _recording_failure(ending, is_optional=True),
        _start_engine(plan, RunOptions("inline")) as engine,
    ):
        [at_end] = _advance(engine, [list(window_ends(plan.duration, plan.window))])
        _run_on(plan, engine, at_end, ending)
    return ending


def _start_engine(
    plan: Plan, options: RunOptions, meanwhile: Callable[[], None] = lambda: None
) -> AbstractContextManager[Engine]:
    if options.engine == "processes":
        from orchestrator.engines.processes import start_processes

        return start_processes(plan, meanwhile, options.realtime)
    from orchestrator.engines.inline import start_inline

    return start_inline(plan)


class Recorder:
    """Makes one run, and writes its logs and its summary."""

    def __init__(
        self, plan: Plan, folder: ResultFolder, options: RunOptions, notes: Sequence[str]
    ) -> None:
        self._plan, self._options, self._folder = plan, options, folder
        self._notes = list(notes)
        self._totals = RunTotals(plan)
        self._clock = Clock(plan.duration, plan.window, plan.first_window)
        if options.realtime:
            self._clock = RealtimeClock(plan.duration, plan.window, options.fail_on_miss)
        self._engine: Engine | None = None

    def carry_out(self, progress: Progress) -> None:
        """Make and log the run, take it on to rest, and judge it. Raises RunError if it fails."""
        plan, totals = self._plan, self._totals
        if self._options.realtime:
            totals.ending.stop_cause = "real time"
        with (
            _recording_failure(totals.ending),
            self._folder.writing_gradually(layout.LOGS),
            _start_engine(plan, self._options, self._prepare) as engine,
        ):
            self._follow(engine, progress)
            assert totals.metrics is not None
            _run_on(plan, engine, totals.metrics, totals.ending)
        if (judged := judged_plan(plan)) is not plan:
            totals.judged = _run_for_verdict(judged)

    def _prepare(self) -> None:
        """Load Arrow and compute the certificate while the children start.

        Arrow starts threads, so it must not be loaded before they are forked.
        """
        import_module("orchestrator.storage.logs")
        _ = self._certificate

    @cached_property
    def _certificate(self) -> dict[str, Any]:
        from orchestrator.certificate.verdict import Verdict

        return Verdict(self._plan.scenario, self._plan.laws).in_brief()

    def _follow(self, engine: Engine, progress: Progress) -> None:
        """Drive the engine to the end of the run, and log each window."""
        from orchestrator.storage.logs import LogWriter

        def record(window: Window) -> None:
            logs.append(window)
            self._totals.add(window)
            progress(window.until / self._plan.duration)

        self._engine = engine
        progress(0.0)
        interval = nanoseconds(self._plan.scenario.log.interval)
        own_signals = self._plan.nodes[0].own_signals
        with closing(LogWriter(self._folder.path, interval, own_signals)) as logs:
            self._clock.run(engine, record)

    def save(self, error: str | None) -> dict[str, Any]:
        """Write summary.json and return it. `error` says why the run is not complete."""
        plan, engine = self._plan, self._engine
        summary = {
            "format_version": layout.FORMAT_VERSION,
            "versions": versions(),
            "complete": error is None,
            "error": error,
            "engine": self._options.engine,
            "emulator_pid": engine.emulator_pid if engine else None,
            "duration": plan.duration / SECOND,
            "inputs": plan.inputs,
            "notes": [*self._notes, *self._totals.notes],
            **self._totals.summarise(engine.pids if engine else [], complete=error is None),
            **self._clock.statistics(),
        }
        if error is None:
            summary["certificate"] = self._certificate
        summary["verdict"] = text_of_run(summary).verdict
        self._folder.write_json(layout.SUMMARY, summary)
        return summary
