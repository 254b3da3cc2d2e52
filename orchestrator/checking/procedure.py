"""Carries out `platoon check`: finds the code under test, and makes each group of checks in turn.

docs/guide/checking.md describes the groups and their trials.
A `scenario_trial` is the first part of the user's own scenario. DESIGNS has the built-in triggers
whose constants are computed from the whole scenario.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

from nodes.heartbeat import HAS_DIVERGED
from orchestrator.certificate.verdict import Verdict
from orchestrator.checking import controller_comparison, timers, trials, trigger_comparison
from orchestrator.checking.bench import Bench, CodeFault, Finding
from orchestrator.checking.calibrations import ChangedSetting, changed_settings
from orchestrator.checking.call_checks import CallChecks
from orchestrator.checking.controller_behaviour import check_controller_behaviour
from orchestrator.checking.controller_trials import ControllerUnderTest
from orchestrator.checking.criteria import check_criteria, check_radio, rate_and_gain
from orchestrator.checking.options import GROUPS, CheckOptions
from orchestrator.checking.random_trials import USUAL_COUNT, RandomSearch
from orchestrator.checking.reference import reference_keys, roles_of
from orchestrator.checking.replay import check_replay
from orchestrator.checking.results import Check, TriggerReport
from orchestrator.checking.sanitizers import Hang, Sanitizers
from orchestrator.checking.trials import CodeUnderTest, Trial
from orchestrator.checking.trigger_behaviour import TriggerBehaviour
from orchestrator.checking.trigger_trials import TriggerUnderTest
from orchestrator.errors import InputError, RunError
from orchestrator.planning.compiler import CompileError, is_source
from orchestrator.planning.params import notes_on_params
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.triggers import DESIGNS
from orchestrator.progress import Progress
from orchestrator.runs.saved import read_run
from orchestrator.scenario.link import PACKET_RATE_RANGE
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_device, senders
from orchestrator.scenario.vehicles import every_vehicle


def make_checks(scenario: Scenario, options: CheckOptions, progress: Progress) -> TriggerReport:
    """Make the checks, and return their report. This forks, so the caller must have no threads."""
    plan = make_plan(scenario)
    if plan.road:  # fix the radio's load, so that compared triggers get the same channel
        rate = min(max(plan.road.platoon_rate, PACKET_RATE_RANGE[0]), PACKET_RATE_RANGE[1])
        plan = make_plan(load_scenario(scenario, {"link.radio.platoon_rate": rate}))
    scratch = tempfile.TemporaryDirectory(prefix="platoon-")
    with scratch as folder, Bench(plan.scenario, options) as bench:
        procedure = _Procedure(bench, plan, Path(folder))
        bench.report.notes += notes_on_params(plan.scenario)
        if scenario.require:
            reason = "only `platoon run` and `platoon study` judge the scenario's [require] table"
            bench.add_skip("requirements", reason)
        try:
            procedure.carry_out(progress)
        except CodeFault as fault:  # after which further trials would tell nothing
            procedure.explain(fault)
    if not bench.report.has_verdict:
        reason = f'no check of the group "{options.only}" could be made of this scenario.'
        bench.report.checks.append(Check("something is checked", False, reason))
    return bench.report


def _by_code(vehicles: dict[int, str]) -> list[tuple[int, ...]]:
    """Group the vehicles that have the same description of their code."""
    return [
        tuple(vehicle for vehicle in vehicles if vehicles[vehicle] == code)
        for code in dict.fromkeys(vehicles.values())
    ]


def _controllers(plan: Plan) -> list[ControllerUnderTest]:
    followers = enumerate(every_vehicle(plan.scenario)[1:], 1)
    groups = _by_code(
        {n: car.control.model_dump_json() for n, car in followers if car.is_user_code}
    )
    start, codes = trials.start_of_scenario(plan.scenario, ()), []
    for group in groups:
        prefix = f"controller {group[0]}, " if len(groups) > 1 else "controller, "
        scenario_trial = Trial(prefix + start.name, start.scenario, group, role="controller")
        codes.append(ControllerUnderTest(plan, group[0], prefix, scenario_trial))
    return codes


def _triggers(plan: Plan) -> list[TriggerUnderTest]:
    """The scenario's trigger code, or if it has none, its built-in triggers."""
    triggers = {vehicle: keys.trigger for vehicle, keys in senders(plan.scenario).items()}
    triggers = {n: it for n, it in triggers.items() if it.is_user_code} or triggers
    groups = _by_code({n: f"{it.model_dump_json()} {it.port_of(n)}" for n, it in triggers.items()})
    first = trials.start_of_scenario(plan.scenario, tuple(triggers))
    prefix = "trigger {}, " if len(groups) > 1 else ""
    return [TriggerUnderTest(plan, group[0], prefix.format(group[0]), first) for group in groups]


class _Procedure:
    """One check in progress. Each name in GROUPS is a method that makes that group of checks."""

    def __init__(self, bench: Bench, plan: Plan, scratch: Path) -> None:
        self._bench, self._plan, self._options, self._scratch = bench, plan, bench.options, scratch
        self._controllers, self._senders = _controllers(plan), _triggers(plan)
        self._trigger_codes = [it for it in self._senders if it.trigger.is_user_code]
        self._codes: list[CodeUnderTest] = [*self._trigger_codes, *self._controllers]
        self._calibrations: dict[CodeUnderTest, list[ChangedSetting]] = {}
        self._sanitizers: dict[CodeUnderTest, Sanitizers | None] = {}

        options = self._options
        self._compared = roles_of(options.reference) if options.reference else set()
        if self._controllers and not self._trigger_codes and len(self._compared) > 1:
            self._compared = {"controller"}
        if self._compared == {"controller"} and not self._controllers:
            raise InputError(
                f"--reference: {options.reference} is a controller, and this scenario has no "
                "controller of your own to compare it with."
            )
        if self._compared == {"controller"} and options.compare:
            raise InputError(
                "--compare is for triggers. Leave it out with a controller's reference."
            )
        # A built-in trigger is checked only if it is asked about, or there is nothing else.
        is_asked = "trigger" in self._compared or options.compare or options.replay
        has_triggers = is_asked or self._trigger_codes or not self._controllers
        self._triggers = self._senders if has_triggers else []
        if has_triggers and not self._senders:
            raise InputError(
                "No vehicle sends packets, so there is no trigger to check. That takes "
                "platoon.followers = 2 or more, and a controller that listens, such as cacc."
            )

    def carry_out(self, progress: Progress) -> None:
        bench, options = self._bench, self._options
        if options.replay and options.vehicle is not None:
            vehicles = self._triggers[0].scenario_trial.vehicles
            vehicle = options.vehicle if options.vehicle in vehicles else vehicles[0]
            trigger = trials.unguarded_trigger(self._plan.scenario, vehicle)
            check_replay(bench, read_run(options.replay), options.vehicle, trigger)
            return
        self._refuse_bad_reference()
        if not self._codes:
            bench.report.notes.append(
                "This scenario names no trigger code, so only a built-in trigger was checked. "
                "`platoon template python` writes a scenario that does."
            )
        bench.group = "conduct"
        if any(CallChecks(bench, code).is_always_over_budget() for code in self._codes):
            return
        groups = [options.only] if options.only else GROUPS
        for done, bench.group in enumerate(groups):
            progress(done / len(groups))
            getattr(self, bench.group)()
        progress(1.0)
        if not bench.has_failed("undefined behaviour"):
            for sanitizers in filter(None, self._sanitizers.values()):
                sanitizers.note_coverage()
        if self._senders and not options.only:
            bench.report.comparison = self._compare_with_static()
            bench.report.certificate = self._certificate()

    def explain(self, fault: CodeFault) -> None:
        """Report a fault with its log. For C code, try to find its line with the sanitizers."""
        bench, trial = self._bench, fault.finding.trial
        if fault.finding.shown_by_run and not self._options.replay:
            bench.keep_log(trial)
        bench.add_failure(fault.finding)
        if self._options.replay or bench.group == "criteria":
            return
        bench.group = "sanitizers"
        for code in self._codes:
            is_its_trial = trial is code.scenario_trial or trial.name.startswith(code.prefix)
            sanitizers = is_its_trial and trial.role == code.role and self._sanitizers_for(code)
            if sanitizers and trial not in sanitizers.examined:
                with suppress(CodeFault, Hang):
                    sanitizers.report(sanitizers.examine(trial))

    def timers(self) -> None:
        if not self._triggers:
            return
        bench, first = self._bench, self._triggers[0].scenario_trial
        packets = bench.observe(first).packets
        hints = [timers.slower_task_hint(bench, code) for code in self._triggers]
        timers.check_timers(bench, first, packets, hints[0] if len(hints) == 1 else "")
        for code, hint in zip(self._triggers, hints, strict=True):
            timers.remark_on_late_miet(bench, code)
            for trial in self._trials(code):
                timers.check_timers(bench, trial, bench.observe(trial).packets, hint)

    def conduct(self) -> None:
        for code in self._codes:
            CallChecks(self._bench, code).check()

    def comparison(self) -> None:
        if self._options.compare or "trigger" in self._compared:
            others = (trial for code in self._triggers for trial in self._trials(code))
            trigger_comparison.compare(self._bench, [self._triggers[0].scenario_trial, *others])
        for code in self._controllers if "controller" in self._compared else ():
            controller_comparison.compare(self._bench, list(self._all_trials(code)))

    def sanitizers(self) -> None:
        for code in self._codes:
            if sanitizers := self._sanitizers_for(code):
                with self._unless_hanging(code):
                    sanitizers.check(self._all_trials(code))

    def behaviour(self) -> None:
        for code in self._trigger_codes:
            runs = map(self._bench.observe, (code.scenario_trial, self._static))
            ours, static = (len(result.sends(code.vehicle)) for result in runs)
            is_periodic = self._options.reference == "periodic"
            TriggerBehaviour(self._bench, code).check(ours / static if static else 0.0, is_periodic)
        for controller in self._controllers:
            check_controller_behaviour(self._bench, controller, self._all_trials(controller))

    def uptime(self) -> None:
        for code in self._trigger_codes:
            if code.kind == "fmu":
                self._bench.add_skip(code.prefix + "long uptime", "an FMU's clock starts at 0")
            elif self._bench.has_failed("MIET", "MATI"):
                reason = "the MIET or the MATI is already violated"
                self._bench.add_skip(code.prefix + "long uptime", reason)
            else:
                timers.check_uptime(self._bench, code)

    def random(self) -> None:
        asked, has_failed = self._options.random_trials, self._bench.has_failed("")
        for code in self._codes:
            count = USUAL_COUNT.get(code.kind, 0) if asked is None else int(asked)
            if count and has_failed:
                self._bench.add_skip(code.prefix + "random trials", "other checks already fail")
            elif count:
                with self._unless_hanging(code):
                    self._search(code, count)

    def criteria(self) -> None:
        options = self._options
        if options.max_rate or options.max_gain or options.only or self._controllers:
            check_criteria(self._bench, self._whole)
        if self._plan.road:
            check_radio(self._bench, self._measured)

    def _search(self, code: CodeUnderTest, count: int) -> None:
        sanitizers = self._sanitizers_for(code)
        if sanitizers:  # with --only random, the fixed trials' branches are not yet known
            fixed = list(self._all_trials(code))
            if not sanitizers.pass_all(it for it in fixed if it not in sanitizers.examined):
                return
        judge = partial(self._judge, code)
        settings = self._changed_settings(code)
        RandomSearch(self._bench, code, settings, sanitizers, judge).check(count)

    def _judge(self, code: CodeUnderTest, trial: Trial) -> Finding | None:
        """The first failure in a random trial, if any. Raises CodeFault if the code ends it."""
        bench, packets = self._bench, self._bench.observe(trial).packets
        if code.role == "trigger" and (violations := timers.timer_findings(trial, packets)):
            return next(iter(violations.values()))
        if code.role not in self._compared:
            return None
        if code.role == "controller":
            return controller_comparison.find_difference(bench, trial)
        return trigger_comparison.find_difference(bench, trial, code.scenario_trial)

    def _trials(self, code: CodeUnderTest) -> Iterator[Trial]:
        """The code's fixed trials, and then its trials with one setting changed.

        The latter are made only when they are reached, so that a fault shows first with the user's
        own settings.
        """
        yield from code.trials.values()
        yield from (calibration.trial for calibration in self._changed_settings(code))

    def _all_trials(self, code: CodeUnderTest) -> Iterator[Trial]:
        return chain([code.scenario_trial], self._trials(code))

    def _changed_settings(self, code: CodeUnderTest) -> list[ChangedSetting]:
        reference = self._options.reference if code.role in self._compared else None
        # A rule that is designed for one scenario holds for no other.
        if code not in self._codes or reference in DESIGNS:
            return []
        if code not in self._calibrations:
            self._calibrations[code] = changed_settings(self._bench, code, reference)
        return self._calibrations[code]

    def _sanitizers_for(self, code: CodeUnderTest) -> Sanitizers | None:
        """The sanitizer builds of C or C++ code. If there can be none, the report says why."""
        if code.kind in ("c", "fmu") and code not in self._sanitizers:
            name, self._sanitizers[code] = code.prefix + "sanitizers", None
            if not any(map(is_source, code.project().sources)):
                form = "an FMU" if code.kind == "fmu" else "a library"
                self._bench.add_skip(name, f"they need the sources, and this is {form}")
                return None
            try:
                folder = Path(tempfile.mkdtemp(dir=self._scratch))
                self._sanitizers[code] = Sanitizers(self._bench, code, folder)
            except CompileError as error:
                self._bench.add_skip(name, f"the code does not build with them: {error}")
        return self._sanitizers.get(code)

    @contextmanager
    def _unless_hanging(self, code: CodeUnderTest) -> Iterator[None]:
        try:
            yield
        except Hang:
            self._sanitizers[code] = None
            self._bench.add_skip(code.prefix + "sanitizers", "the code hangs under them")

    def _refuse_bad_reference(self) -> None:
        """Build --reference before any trial is run, so that an error in it comes at once."""
        reference = self._options.reference or ""
        if "trigger" in self._compared:
            tick_by_tick = bool(self._options.tolerance or self._options.value_tolerance)
            first = self._triggers[0].scenario_trial
            make_plan(trigger_comparison.with_reference(first, reference, tick_by_tick).scenario)
        for code in self._controllers if "controller" in self._compared else ():
            controller_comparison.reference_for(code.scenario_trial, reference, code.vehicle)

    @cached_property
    def _static(self) -> Trial:
        return trigger_comparison.with_reference(self._senders[0].scenario_trial, "static")

    @cached_property
    def _whole(self) -> Trial:
        whole = trials.with_trigger_key(self._plan.scenario, "guard", False)
        vehicles = self._senders[0].scenario_trial.vehicles if self._senders else ()
        return Trial("your whole scenario", whole, vehicles)

    @property
    def _measured(self) -> Trial:
        """The whole scenario or, with a device, its first part."""
        return self._senders[0].scenario_trial if has_device(self._plan.scenario) else self._whole

    def _compare_with_static(self) -> dict[str, Any] | None:
        """The packet rate and the gain, with the user's triggers and with the static rule."""
        ours = self._measured
        rules = {
            n: reference_keys("static", trials.unguarded_trigger(ours.scenario, n))
            for n in ours.vehicles
        }
        scenario = trials.with_triggers(ours.scenario, rules)
        static = Trial(f"{ours.name} with the static rule", scenario, ours.vehicles)
        sides = {}
        for name, trial in ("trigger", ours), ("static", static):
            try:
                sides[name] = rate_and_gain(self._bench, trial)
            except RunError as error:
                if HAS_DIVERGED not in str(error):
                    raise
                if trial is ours:
                    raise CodeFault(trial, str(error), None, shown_by_run=True) from None
                self._bench.report.notes.append(f"No gains are compared. In {trial.name}, {error}")
                return None
        return sides

    def _certificate(self) -> dict[str, Any]:
        if self._bench.has_failed("MATI"):
            reason = "Not covered: the code misses its MATI, on which the certificate rests."
            return {"status": "not covered", "certified": False, "covered": False, "reason": reason}
        guarded = trials.with_trigger_key(self._plan.scenario, "guard", True)
        return Verdict(guarded, self._plan.laws).in_brief()
