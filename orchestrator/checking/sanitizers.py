"""Checks C and C++ code for memory errors, undefined behaviour and uninitialised variables.

The inputs of each call in a trial are recorded, and fed to two builds of the code. One has
AddressSanitizer and UBSan, and fills uninitialised variables with a pattern. The other measures
coverage, and fills them with zeros. If the two answer differently, such a variable was read.
"""

import struct
from collections.abc import Iterable
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from network.units import SECOND, nanoseconds
from nodes.controllers.law import Observation
from nodes.user.call import RawSample
from orchestrator.checking import instrumented_builds as builds
from orchestrator.checking.bench import Bench, CodeFault, Finding
from orchestrator.checking.instrumented_builds import Builder, Outcomes
from orchestrator.checking.observing import record
from orchestrator.checking.trials import CodeUnderTest, Trial

MOST_CALLS = 140_000
"""The most calls recorded in a trial. At 1 ms, that is past the second wrap of a 16-bit timer."""

_WARNINGS = "-O2", "-Wall", "-Wextra", "-Wno-unused-parameter"
_ANALYSES = _WARNINGS, ("-fanalyzer",), (*_WARNINGS, "-Dvolatile=")
"""Sets of flags with which the compiler may name an uninitialised variable."""
_SERIOUS = {
    *("absolute-value", "array-bounds", "div-by-zero", "overflow", "return-local-addr"),
    *("return-type", "shift-count-overflow", "sizeof-pointer-memaccess", "uninitialized"),
    *("aggressive-loop-optimizations", "bool-compare", "sequence-point", "tautological-compare"),
}
"""The compiler's warnings that correct code does not get. The others are only noted."""
_EXCEPTIONS = {
    builds.INVALID: "an invalid floating-point operation (a NaN, or a cast out of range)",
    builds.DIVIDES_BY_ZERO: "a floating-point division by zero",
}


class TrialFindings(NamedTuple):
    """The first failure and the first warning in one trial."""

    failure: Finding | None = None
    warning: Finding | None = None


class Hang(Exception):
    """The code hangs in the build with sanitizers, so they cannot be used."""


class Sanitizers:
    """The two builds of one trigger or controller, in a scratch folder. Raises CompileError."""

    def __init__(self, bench: Bench, code: CodeUnderTest, folder: Path) -> None:
        self._bench, self._code, self._file = bench, code, folder / "recording"
        timeout = code.scenario.clock.timeout
        self._builder = builder = Builder(code.project(), code.role, folder, timeout)
        self._sanitizer_flags = builder.available(*builds.SANITIZERS, builds.FILL_WITH_PATTERN)
        self._coverage_flags = builder.available(builds.COVERAGE, builds.FILL_WITH_ZERO)
        self._sanitized = builder.build("sanitized", self._sanitizer_flags)
        self._with_coverage = builder.build("coverage", self._coverage_flags)
        self._calls, self.has_warned = 0, False
        self.examined: set[Trial] = set()

    @property
    def branches(self) -> int | None:
        """How many branches the trials have taken so far; None if gcov cannot tell."""
        coverage = self._builder.coverage(self._with_coverage)
        return coverage.branches if coverage else None

    def check(self, trials: Iterable[Trial]) -> None:
        """Add the checks of these trials to the report. The first failure ends them."""
        bench, prefix = self._bench, self._code.prefix
        self._compiler_warnings(self._code.scenario_trial)
        if not self.pass_all(trials):
            return
        if not self.has_warned:
            detail = "no invalid operation and no division by zero"
            bench.add_pass(prefix + "floating point", detail)
        for name, flags, title in (
            ("memory errors", builds.ADDRESS, "AddressSanitizer"),
            ("undefined behaviour", builds.UNDEFINED, "UBSan"),
        ):
            if flags in self._sanitizer_flags:
                bench.add_pass(prefix + name, f"{title} saw none in {self._calls} calls")
            else:
                bench.add_skip(prefix + name, f"the compiler lacks a working {title}")
        if obstacle := self._why_initialisation_is_not_judged():
            bench.add_skip(prefix + "unset variables", obstacle)
        else:
            detail = "the answers are the same whatever unset variables hold"
            bench.add_pass(prefix + "unset variables", detail)

    def pass_all(self, trials: Iterable[Trial]) -> bool:
        """Examine and report each trial up to the first failure. Return whether there was none."""
        return all(self.report(self.examine(trial)) for trial in trials)

    def report(self, findings: TrialFindings) -> bool:
        """Add the findings to the report, and return whether nothing failed."""
        if findings.warning:
            self._bench.add_warning(findings.warning)
            self.has_warned = True
        if findings.failure:
            self._bench.add_failure(findings.failure)
        return not findings.failure

    def examine(self, trial: Trial) -> TrialFindings:
        """Feed one trial to both builds. A CodeFault that they do not explain is raised."""
        inputs, calls, fault = self._record(trial)
        sanitized = self._builder.run(self._sanitized, inputs, calls)
        if sanitized.hangs:
            raise fault or Hang
        self._calls += calls
        self.examined.add(trial)
        warning = None if self.has_warned else self._floating_point(trial, sanitized, inputs, calls)
        if sanitized.error:
            name = "memory errors and undefined behaviour"
            what = sanitized.error + sanitized.location
            return TrialFindings(self._finding(name, what, trial, len(sanitized.calls)), warning)
        zero_filled = self._builder.run(self._with_coverage, inputs, calls)
        failure = self._uninitialised_read(trial, sanitized, zero_filled)
        if fault and not failure:
            self.report(TrialFindings(warning=warning))  # which may name the line that made a NaN
            self._bench.observe(trial)  # to raise the fault as a run shows it
            raise fault
        return TrialFindings(failure, warning)

    def note_coverage(self) -> None:
        """Add the lines that no trial has reached to the report."""
        report, prefix = self._bench.report, self._code.prefix
        if not (coverage := self._builder.coverage(self._with_coverage)):
            reason = "gcov is missing, or does not match the compiler"
            self._bench.add_skip(prefix + "coverage", reason)
            return
        report.unreached |= coverage.unreached
        files = [f"{Path(file).name} {_ranges(it)}" for file, it in coverage.unreached.items()]
        whole = f"The trials reached every line of the {self._code.role}."
        report.notes.append(f"Lines that no trial reached: {'; '.join(files)}." if files else whole)

    def _record(self, trial: Trial) -> tuple[bytes, int, CodeFault | None]:
        """Run a trial. Return the harness's input, its count of calls, and any fault."""
        code, fault = self._code, None
        size = (RawSample if code.role == "trigger" else Observation).dtype.itemsize
        with self._file.open("wb") as file:
            file.truncate(8 + (MOST_CALLS + 1) * size)
        until = min(trial.plan.duration, MOST_CALLS * self._period(trial))
        try:
            is_whole = until == trial.plan.duration and trial is not code.scenario_trial
            job = partial(
                record, trial, code.vehicle_in(trial), None if is_whole else until, self._file
            )
            if (result := self._bench.in_child(job, trial)) and not result.divergence:
                self._bench.cache_result(trial, result)
        except CodeFault as error:
            fault = error
        with self._file.open("rb") as file:
            [calls] = struct.unpack("=q", file.read(8))
            return code.packed_config(trial) + file.read(calls * size), calls, fault

    def _period(self, trial: Trial) -> int:
        if self._code.role == "trigger":
            return nanoseconds(trial.scenario.tick)
        return trial.plan.nodes[self._code.vehicle_in(trial)].car.period

    def _finding(self, name: str, what: str, trial: Trial, outcome: int) -> Finding:
        """`outcome` is 0 for the code's initialisation, 1 for the call at t = 0, and so on."""
        time = max(outcome - 1, 0) * self._period(trial) / SECOND
        when = f"at t = {time:.12g} s" if outcome else f"in platoon_{self._code.role}_init,"
        detail = f'{what}, {when} in the trial "{trial.name}".'
        return Finding(self._code.prefix + name, detail, trial, time)

    def _compiler_warnings(self, trial: Trial) -> None:
        for found in self._builder.diagnostics(*_WARNINGS):
            words = f"{found.message}{found.location} [-W{found.option}]."
            if found.option in _SERIOUS:
                self._bench.add_warning(Finding(self._code.prefix + "compiler", words, trial))
            else:
                self._bench.report.notes.append(f"The compiler remarks: {words}")

    def _floating_point(
        self, trial: Trial, run: Outcomes, inputs: bytes, calls: int
    ) -> Finding | None:
        flags = run.calls["flags"]
        for first in np.flatnonzero(flags & sum(_EXCEPTIONS))[:1].tolist():
            what = next(words for bit, words in _EXCEPTIONS.items() if flags[first] & bit)
            trapped = self._builder.run(self._sanitized, inputs, calls, traps=True)
            what += trapped.location if len(trapped.calls) == first else ""
            return self._finding("floating point", what, trial, first)
        detail = f'{run.bad_cast}, in the trial "{trial.name}".'
        return (
            Finding(self._code.prefix + "floating point", detail, trial) if run.bad_cast else None
        )

    def _why_initialisation_is_not_judged(self) -> str | None:
        if not (
            builds.FILL_WITH_PATTERN in self._sanitizer_flags
            and builds.FILL_WITH_ZERO in self._coverage_flags
        ):
            return "the compiler lacks -ftrivial-auto-var-init"
        if self._bench.has_failed(self._code.prefix + "repeatability"):
            return "the code does not repeat its answers"
        return None

    def _uninitialised_read(self, trial: Trial, one: Outcomes, other: Outcomes) -> Finding | None:
        count = min(len(one.calls), len(other.calls))
        ours, theirs = (run.calls["answer"][:count] for run in (one, other))
        differs = np.flatnonzero((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs)))
        if self._why_initialisation_is_not_judged() or not (len(differs) or other.error):
            return None
        found = (it for flags in _ANALYSES for it in self._builder.diagnostics(*flags))
        location = next((it.location for it in found if "uninitialized" in it.option), "")
        what = f"the answer depends on an uninitialised variable{location}"
        return self._finding("unset variables", what, trial, int(min(differs, default=count)))


def _ranges(lines: list[int]) -> str:
    """Line numbers as text, such as "3, 7-9"."""
    runs = (
        [line for _, line in run] for _, run in groupby(enumerate(lines), lambda it: it[1] - it[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
