"""The order of the checks, and what they add up to."""

from contextlib import suppress
from functools import cached_property
from typing import Any

from orchestrator.certificate.certifier import Certifier
from orchestrator.checking import comparison, timers, trials
from orchestrator.checking.behaviour import Behaviour
from orchestrator.checking.bench import Bench, Fault
from orchestrator.checking.conduct import Conduct
from orchestrator.checking.criteria import check_criteria
from orchestrator.checking.options import GROUPS, CheckOptions
from orchestrator.checking.replay import check_replay
from orchestrator.checking.results import TriggerReport
from orchestrator.checking.sanitizers import check_with_sanitizers
from orchestrator.checking.timers import check_uptime
from orchestrator.checking.trials import Subject, Trial
from orchestrator.errors import InputError
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.progress import Progress
from orchestrator.runs.saved import read_run
from orchestrator.scenario.model import Scenario, senders


def check(scenario: Scenario, options: CheckOptions, progress: Progress) -> TriggerReport:
    """Make the checks. This forks, and its children touch neither the logs nor Arrow."""
    plan = make_plan(scenario)
    if not senders(scenario):
        raise InputError(
            "No vehicle sends packets, so there is no trigger to check. That takes "
            "platoon.followers = 2 or more, and a controller that listens, such as cacc."
        )
    with Bench(plan.scenario, options) as bench:
        procedure = _Procedure(bench, plan)
        try:
            procedure.carry_out(progress)
        except Fault as fault:  # after which further trials would tell nothing
            procedure.explain(fault)
    return bench.report


class _Procedure:
    """Has a method for each of GROUPS."""

    def __init__(self, bench: Bench, plan: Plan) -> None:
        self._bench, self._plan, self._options = bench, plan, bench.options
        triggers = {vehicle: keys.trigger for vehicle, keys in senders(plan.scenario).items()}
        triggers = {n: it for n, it in triggers.items() if it.is_user_code} or triggers
        distinct: dict[str, int] = {}
        for vehicle, trigger in triggers.items():
            distinct.setdefault(f"{trigger.model_dump_json()} {trigger.port_of(vehicle)}", vehicle)
        prefix = "trigger {}, " if len(distinct) > 1 else ""
        self._subjects = [Subject(plan, n, prefix.format(n)) for n in distinct.values()]
        self._codes = [subject for subject in self._subjects if subject.trigger.is_user_code]
        self._own = trials.own_trial(plan.scenario, tuple(triggers))

    def carry_out(self, progress: Progress) -> None:
        bench, options = self._bench, self._options
        if options.replay and options.vehicle is not None:
            vehicle = (
                options.vehicle if options.vehicle in self._own.vehicles else self._own.vehicles[0]
            )
            trigger = trials.unguarded(self._plan.scenario, vehicle)
            check_replay(bench, read_run(options.replay), options.vehicle, trigger)
            return
        if options.reference:  # a bad one is refused before any trial
            make_plan(
                comparison.counterpart(
                    self._own, options.reference, bool(options.tolerance)
                ).scenario
            )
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
        if not options.only:
            bench.report.comparison = self._beside_static()
            bench.report.certificate = self._certificate()

    def explain(self, fault: Fault) -> None:
        """Report a fault with its log. If it is C's, the sanitizers may know its line."""
        bench, trial = self._bench, fault.finding.trial
        if fault.finding.shown_by_run and not self._options.replay:
            bench.keep_log(trial)
        bench.fails(fault.finding)
        for subject in self._codes:
            is_own = trial is self._own or trial in subject.trials.values()
            if subject.trigger.kind == "c" and is_own:
                bench.group = "sanitizers"
                with suppress(Fault):
                    inputs = bench.observe(comparison.counterpart(trial, "static"))
                    check_with_sanitizers(bench, subject, {trial: inputs}, is_repeatable=False)

    def timers(self) -> None:
        bench = self._bench
        packets = bench.observe(self._own).packets
        hints = [timers.slower_task_hint(bench, subject) for subject in self._subjects]
        timers.check_timers(bench, self._own, packets, hints[0] if len(hints) == 1 else "")
        for subject, hint in zip(self._subjects, hints, strict=True):
            for trial in subject.trials.values():
                timers.check_timers(bench, trial, bench.observe(trial).packets, hint)
            timers.remark_on_late_miet(bench, subject)

    def conduct(self) -> None:
        for subject in self._codes:
            Conduct(self._bench, subject).check()

    def comparison(self) -> None:
        if self._options.compare or self._options.reference:
            others = (trial for subject in self._subjects for trial in subject.trials.values())
            comparison.compare(self._bench, [self._own, *others])

    def sanitizers(self) -> None:
        for subject in (it for it in self._codes if it.trigger.kind == "c"):
            runs = {it: self._bench.observe(it) for it in (self._own, *subject.trials.values())}
            is_repeatable = not self._has_failed(subject.prefix + "repeatability")
            check_with_sanitizers(self._bench, subject, runs, is_repeatable)

    def behaviour(self) -> None:
        for subject in self._codes:
            runs = map(self._bench.observe, (self._own, self._static))
            ours, static = (len(seen.sends(subject.vehicle)) for seen in runs)
            Behaviour(self._bench, subject).check(ours / static if static else 0.0)

    def uptime(self) -> None:
        for subject in self._codes:
            if self._has_failed("MIET", "MATI"):
                self._bench.skips(
                    subject.prefix + "long uptime", "the MIET or the MATI is already violated"
                )
            else:
                check_uptime(self._bench, subject)

    def criteria(self) -> None:
        whole = trials.with_trigger_key(self._plan.scenario, "guard", False)
        check_criteria(self._bench, Trial("your whole scenario", whole, self._own.vehicles))

    @cached_property
    def _static(self) -> Trial:
        return comparison.counterpart(self._own, "static")

    def _beside_static(self) -> dict[str, Any]:
        sides = {"trigger": self._own, "static": self._static}
        return {name: comparison.figures(it, self._bench.observe(it)) for name, it in sides.items()}

    def _has_failed(self, *endings: str) -> bool:
        return any(it.name.endswith(endings) and not it.passed for it in self._bench.report.checks)

    def _certificate(self) -> dict[str, Any]:
        if self._has_failed("MATI"):
            reason = "Not covered: the code misses its MATI, on which the certificate rests."
            return {"status": "not covered", "certified": False, "covered": False, "reason": reason}
        guarded = trials.with_trigger_key(self._plan.scenario, "guard", True)
        return Certifier(guarded, self._plan.laws).in_brief()
