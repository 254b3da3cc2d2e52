"""The order of the checks, and what they add up to."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

from orchestrator.certificate.certifier import Certifier
from orchestrator.checking import commands, comparison, timers, trials
from orchestrator.checking.behaviour import Behaviour
from orchestrator.checking.bench import Bench, Fault, Finding
from orchestrator.checking.calibrations import Calibration, other_calibrations
from orchestrator.checking.conduct import Conduct
from orchestrator.checking.criteria import check_criteria
from orchestrator.checking.driving import check_driving
from orchestrator.checking.manoeuvres import ControllerSubject
from orchestrator.checking.options import GROUPS, CheckOptions
from orchestrator.checking.random_trials import USUAL_COUNT, RandomSearch
from orchestrator.checking.reference import roles_of
from orchestrator.checking.replay import check_replay
from orchestrator.checking.results import Check, TriggerReport
from orchestrator.checking.sanitizers import Hang, Sanitizers
from orchestrator.checking.trials import Subject, Trial
from orchestrator.checking.trigger_trials import TriggerSubject
from orchestrator.errors import InputError
from orchestrator.planning.compiler import CompileError, is_source
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.triggers import DESIGNS
from orchestrator.progress import Progress
from orchestrator.runs.saved import read_run
from orchestrator.scenario.link import RATES
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario, every_vehicle, senders


def make_checks(scenario: Scenario, options: CheckOptions, progress: Progress) -> TriggerReport:
    """Make the checks. This forks, and its children touch neither the logs nor Arrow."""
    plan = make_plan(scenario)
    if plan.road:  # so that the triggers that are compared meet one law
        rate = min(max(plan.road.platoon_rate, RATES[0]), RATES[1])
        plan = make_plan(load_scenario(scenario, {"link.radio.platoon_rate": rate}))
    scratch = tempfile.TemporaryDirectory(prefix="platoon-")
    with scratch as folder, Bench(plan.scenario, options) as bench:
        procedure = _Procedure(bench, plan, Path(folder))
        try:
            procedure.carry_out(progress)
        except Fault as fault:  # after which further trials would tell nothing
            procedure.explain(fault)
    if not bench.report.has_verdict:
        reason = f'no check of the group "{options.only}" could be made of this scenario.'
        bench.report.checks.append(Check("something is checked", False, reason))
    return bench.report


def _by_code(vehicles: dict[int, str]) -> list[tuple[int, ...]]:
    """The vehicles in groups whose code is described alike."""
    return [
        tuple(vehicle for vehicle in vehicles if vehicles[vehicle] == code)
        for code in dict.fromkeys(vehicles.values())
    ]


def _controllers(plan: Plan) -> list[ControllerSubject]:
    followers = enumerate(every_vehicle(plan.scenario)[1:], 1)
    groups = _by_code(
        {n: car.control.model_dump_json() for n, car in followers if car.is_user_code}
    )
    start, subjects = trials.own_trial(plan.scenario, ()), []
    for group in groups:
        prefix = f"controller {group[0]}, " if len(groups) > 1 else "controller, "
        own = Trial(prefix + start.name, start.scenario, group, role="controller")
        subjects.append(ControllerSubject(plan, group[0], prefix, own))
    return subjects


def _triggers(plan: Plan) -> list[TriggerSubject]:
    """The scenario's trigger code, or if it has none, its built-in triggers."""
    triggers = {vehicle: keys.trigger for vehicle, keys in senders(plan.scenario).items()}
    triggers = {n: it for n, it in triggers.items() if it.is_user_code} or triggers
    groups = _by_code({n: f"{it.model_dump_json()} {it.port_of(n)}" for n, it in triggers.items()})
    own = trials.own_trial(plan.scenario, tuple(triggers))
    prefix = "trigger {}, " if len(groups) > 1 else ""
    return [TriggerSubject(plan, group[0], prefix.format(group[0]), own) for group in groups]


class _Procedure:
    """Has a method for each of GROUPS."""

    def __init__(self, bench: Bench, plan: Plan, scratch: Path) -> None:
        self._bench, self._plan, self._options, self._scratch = bench, plan, bench.options, scratch
        self._controllers, self._senders = _controllers(plan), _triggers(plan)
        self._trigger_codes = [it for it in self._senders if it.trigger.is_user_code]
        self._codes: list[Subject] = [*self._trigger_codes, *self._controllers]
        self._calibrations: dict[Subject, list[Calibration]] = {}
        self._sanitizers: dict[Subject, Sanitizers | None] = {}

        options = bench.options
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
            vehicles = self._triggers[0].own.vehicles
            vehicle = options.vehicle if options.vehicle in vehicles else vehicles[0]
            trigger = trials.unguarded(self._plan.scenario, vehicle)
            check_replay(bench, read_run(options.replay), options.vehicle, trigger)
            return
        self._refuse_bad_reference()
        if not self._codes:
            bench.report.notes.append(
                "This scenario names no trigger code, so only a built-in trigger was checked. "
                "`platoon template python` writes a scenario that does."
            )
        bench.group = "conduct"
        if any(Conduct(bench, subject).is_always_over_budget() for subject in self._codes):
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
            bench.report.comparison = self._beside_static()
            bench.report.certificate = self._certificate()

    def explain(self, fault: Fault) -> None:
        """Report a fault with its log. If it is C's, the sanitizers may know its line."""
        bench, trial = self._bench, fault.finding.trial
        if fault.finding.shown_by_run and not self._options.replay:
            bench.keep_log(trial)
        bench.fails(fault.finding)
        if self._options.replay or bench.group == "criteria":
            return
        bench.group = "sanitizers"
        for subject in self._codes:
            is_own = trial is subject.own or trial.name.startswith(subject.prefix)
            built = self._built(subject) if is_own and trial.role == subject.role else None
            if built and trial not in built.examined:
                with suppress(Fault, Hang):
                    built.report(built.examine(trial))

    def timers(self) -> None:
        if not self._triggers:
            return
        bench, own = self._bench, self._triggers[0].own
        packets = bench.observe(own).packets
        hints = [timers.slower_task_hint(bench, subject) for subject in self._triggers]
        timers.check_timers(bench, own, packets, hints[0] if len(hints) == 1 else "")
        for subject, hint in zip(self._triggers, hints, strict=True):
            timers.remark_on_late_miet(bench, subject)
            for trial in self._trials(subject):
                timers.check_timers(bench, trial, bench.observe(trial).packets, hint)

    def conduct(self) -> None:
        for subject in self._codes:
            Conduct(self._bench, subject).check()

    def comparison(self) -> None:
        if self._options.compare or "trigger" in self._compared:
            others = (trial for subject in self._triggers for trial in self._trials(subject))
            comparison.compare(self._bench, [self._triggers[0].own, *others])
        for subject in self._controllers if "controller" in self._compared else ():
            commands.compare(self._bench, [subject.own, *self._trials(subject)])

    def sanitizers(self) -> None:
        for subject in self._codes:
            if built := self._built(subject):
                self._unless_hanging(
                    subject, partial(built.check, chain([subject.own], self._trials(subject)))
                )

    def behaviour(self) -> None:
        for subject in self._trigger_codes:
            runs = map(self._bench.observe, (subject.own, self._static))
            ours, static = (len(seen.sends(subject.vehicle)) for seen in runs)
            is_periodic = self._options.reference == "periodic"
            Behaviour(self._bench, subject).check(ours / static if static else 0.0, is_periodic)
        for controller in self._controllers:
            check_driving(
                self._bench, controller, chain([controller.own], self._trials(controller))
            )

    def uptime(self) -> None:
        for subject in self._trigger_codes:
            if subject.kind == "fmu":
                self._bench.skips(subject.prefix + "long uptime", "an FMU's clock starts at 0")
            elif self._bench.has_failed("MIET", "MATI"):
                reason = "the MIET or the MATI is already violated"
                self._bench.skips(subject.prefix + "long uptime", reason)
            else:
                timers.check_uptime(self._bench, subject)

    def random(self) -> None:
        asked, has_failed = self._options.random_trials, self._bench.has_failed("")
        for subject in self._codes:
            count = USUAL_COUNT.get(subject.kind, 0) if asked is None else int(asked)
            if count and has_failed:
                self._bench.skips(subject.prefix + "random trials", "other checks already fail")
            elif count:
                self._unless_hanging(subject, partial(self._search, subject, count))

    def criteria(self) -> None:
        options = self._options
        if options.max_rate or options.max_gain or options.only or self._controllers:
            whole = trials.with_trigger_key(self._plan.scenario, "guard", False)
            vehicles = self._senders[0].own.vehicles if self._senders else ()
            check_criteria(self._bench, Trial("your whole scenario", whole, vehicles))

    def _search(self, subject: Subject, count: int) -> None:
        built = self._built(subject)
        # With --only random, the fixed trials have not yet shown which branches are new.
        for trial in [subject.own, *self._trials(subject)] if built else ():
            if built and trial not in built.examined and not built.report(built.examine(trial)):
                return
        judge = partial(self._judge, subject)
        RandomSearch(self._bench, subject, self._other(subject), built, judge).check(count)

    def _judge(self, subject: Subject, trial: Trial) -> Finding | None:
        """The first failure in a random trial. A fault of the code is raised."""
        bench, seen = self._bench, self._bench.observe(trial)
        is_compared = subject.role in self._compared
        if subject.role == "controller":
            return commands.departure(bench, trial) if is_compared else None
        for finding in timers.timer_findings(trial, seen.packets).values():
            return finding
        return comparison.departure(bench, trial, subject.own) if is_compared else None

    def _trials(self, subject: Subject) -> Iterator[Trial]:
        """The subject's fixed trials, and then those of its other calibrations.

        The latter are looked for only then, so that a fault is first met in the user's settings.
        """
        yield from subject.trials.values()
        yield from (calibration.trial for calibration in self._other(subject))

    def _other(self, subject: Subject) -> list[Calibration]:
        reference = self._options.reference if subject.role in self._compared else None
        # A rule that is designed for one scenario holds for no other.
        if subject not in self._codes or reference in DESIGNS:
            return []
        if subject not in self._calibrations:
            self._calibrations[subject] = other_calibrations(self._bench, subject, reference)
        return self._calibrations[subject]

    def _built(self, subject: Subject) -> Sanitizers | None:
        """The builds of C or C++ with sanitizers. If there can be none, the report says why."""
        if subject.kind in ("c", "fmu") and subject not in self._sanitizers:
            name, self._sanitizers[subject] = subject.prefix + "sanitizers", None
            if not any(map(is_source, subject.project().sources)):
                built = "an FMU" if subject.kind == "fmu" else "a library"
                self._bench.skips(name, f"they need the sources, and this is {built}")
                return None
            try:
                folder = Path(tempfile.mkdtemp(dir=self._scratch))
                self._sanitizers[subject] = Sanitizers(self._bench, subject, folder)
            except CompileError as error:
                self._bench.skips(name, f"the code does not build with them: {error}")
        return self._sanitizers.get(subject)

    def _unless_hanging(self, subject: Subject, work: Callable[[], None]) -> None:
        try:
            work()
        except Hang:
            self._sanitizers[subject] = None
            self._bench.skips(subject.prefix + "sanitizers", "the code hangs under them")

    def _refuse_bad_reference(self) -> None:
        """Build the reference before any trial is run."""
        reference = self._options.reference or ""
        if "trigger" in self._compared:
            tick_by_tick = bool(self._options.tolerance or self._options.value_tolerance)
            make_plan(
                comparison.counterpart(self._triggers[0].own, reference, tick_by_tick).scenario
            )
        for subject in self._controllers if "controller" in self._compared else ():
            commands.reference_for(subject.own, reference, subject.vehicle)

    @cached_property
    def _static(self) -> Trial:
        return comparison.counterpart(self._senders[0].own, "static")

    def _beside_static(self) -> dict[str, Any]:
        sides = {"trigger": self._senders[0].own, "static": self._static}
        return {name: comparison.figures(it, self._bench.observe(it)) for name, it in sides.items()}

    def _certificate(self) -> dict[str, Any]:
        if self._bench.has_failed("MATI"):
            reason = "Not covered: the code misses its MATI, on which the certificate rests."
            return {"status": "not covered", "certified": False, "covered": False, "reason": reason}
        guarded = trials.with_trigger_key(self._plan.scenario, "guard", True)
        return Certifier(guarded, self._plan.laws).in_brief()
