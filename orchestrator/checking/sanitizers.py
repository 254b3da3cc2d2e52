"""Gives C and C++ code its trials' inputs again, in builds that watch what it does with them.

One build has AddressSanitizer and UBSan, and fills unset variables with a pattern. The other
counts branches, and fills them with zeros. If the two answer differently, an unset one was read.
"""

import struct
from collections.abc import Iterable
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from network.units import SECOND, nanoseconds
from nodes.controllers.law import Observation as Reading
from nodes.user.call import RawSample
from orchestrator.checking import instruments as tools
from orchestrator.checking.bench import Bench, Fault, Finding
from orchestrator.checking.instruments import Builder, Outcomes
from orchestrator.checking.observing import record
from orchestrator.checking.trials import Subject, Trial

MOST_CALLS = 140_000
"""The most calls of one trial. At 1 ms, that is past the second wrap of a 16-bit timer."""

_WARNINGS = "-O2", "-Wall", "-Wextra", "-Wno-unused-parameter"
_FINDING_UNSET = _WARNINGS, ("-fanalyzer",), (*_WARNINGS, "-Dvolatile=")
"""Ways to make the compiler say which variable is unset."""
_SERIOUS = {
    *("absolute-value", "array-bounds", "div-by-zero", "overflow", "return-local-addr"),
    *("return-type", "shift-count-overflow", "sizeof-pointer-memaccess", "uninitialized"),
    *("aggressive-loop-optimizations", "bool-compare", "sequence-point", "tautological-compare"),
}
"""The compiler's warnings that correct code does not get. The others are only noted."""
_EXCEPTIONS = {
    tools.INVALID: "an invalid floating-point operation (a NaN, or a cast out of range)",
    tools.DIVIDES_BY_ZERO: "a floating-point division by zero",
}


class Findings(NamedTuple):
    """What the builds found in one trial."""

    failure: Finding | None
    warning: Finding | None


class Hang(Exception):
    """The code hangs in a build with sanitizers, which can then tell nothing."""


class Sanitizers:
    """The two builds of one subject's code, in a scratch folder. Raises CompileError."""

    def __init__(self, bench: Bench, subject: Subject, folder: Path) -> None:
        self._bench, self._subject, self._file = bench, subject, folder / "recording"
        timeout = subject.scenario.clock.timeout
        self._builder = builder = Builder(subject.project(), subject.role, folder, timeout)
        self._watching = builder.available(
            tools.ADDRESS, tools.UNDEFINED, tools.ALL_BOUNDS, tools.CASTS, tools.FILL_WITH_PATTERN
        )
        self._counting = builder.available(tools.COVERAGE, tools.FILL_WITH_ZERO)
        self._watched = builder.build("watched", self._watching)
        self._counted = builder.build("counted", self._counting)
        self._calls, self.has_warned = 0, False
        self.examined: set[Trial] = set()

    @property
    def branches(self) -> int | None:
        """How many branches the trials have taken so far; None if gcov cannot tell."""
        coverage = self._builder.coverage(self._counted)
        return coverage.branches if coverage else None

    def check(self, trials: Iterable[Trial]) -> None:
        """Add the checks of these trials to the report. The first failure ends them."""
        bench, prefix = self._bench, self._subject.prefix
        self._compiler_warnings(self._subject.own)
        if not all(self.report(self.examine(trial)) for trial in trials):
            return
        if not self.has_warned:
            bench.passes(prefix + "floating point", "no invalid operation and no division by zero")
        for name, tool, title in (
            ("memory errors", tools.ADDRESS, "AddressSanitizer"),
            ("undefined behaviour", tools.UNDEFINED, "UBSan"),
        ):
            if tool in self._watching:
                bench.passes(prefix + name, f"{title} saw none in {self._calls} calls")
            else:
                bench.skips(prefix + name, f"the compiler lacks a working {title}")
        if obstacle := self._why_unset_variables_are_not_judged():
            bench.skips(prefix + "unset variables", obstacle)
        else:
            seen = "the answers are the same whatever unset variables hold"
            bench.passes(prefix + "unset variables", seen)

    def report(self, findings: Findings) -> bool:
        """Add these to the report, and return whether nothing failed."""
        if findings.warning:
            self._bench.warns(findings.warning)
            self.has_warned = True
        if findings.failure:
            self._bench.fails(findings.failure)
        return not findings.failure

    def examine(self, trial: Trial) -> Findings:
        """Give both builds one trial. A fault that they cannot explain is raised."""
        inputs, calls, fault = self._record(trial)
        watched = self._builder.run(self._watched, inputs, calls)
        if watched.hangs:
            raise fault or Hang
        self._calls += calls
        self.examined.add(trial)
        warning = None if self.has_warned else self._floating_point(trial, watched, inputs, calls)
        if watched.error:
            name, what = "memory errors and undefined behaviour", watched.error + watched.place
            return Findings(self._finding(name, what, trial, len(watched.calls)), warning)
        failure = self._unset_variable(
            trial, watched, self._builder.run(self._counted, inputs, calls)
        )
        if fault and not failure:
            self.report(Findings(None, warning))  # which may name the line that made a NaN
            self._bench.observe(trial)  # to raise the fault as a run shows it
            raise fault
        return Findings(failure, warning)

    def note_coverage(self) -> None:
        """Add the lines that no trial has reached to the report."""
        report, prefix = self._bench.report, self._subject.prefix
        if not (coverage := self._builder.coverage(self._counted)):
            self._bench.skips(
                prefix + "coverage", "gcov is missing, or does not match the compiler"
            )
            return
        report.unreached |= coverage.unreached
        files = [f"{Path(file).name} {_ranges(it)}" for file, it in coverage.unreached.items()]
        whole = f"The trials reached every line of the {self._subject.role}."
        report.notes.append(f"Lines that no trial reached: {'; '.join(files)}." if files else whole)

    def _record(self, trial: Trial) -> tuple[bytes, int, Fault | None]:
        """A config and each call's inputs, the count of calls, and the fault that ended them."""
        subject, fault = self._subject, None
        size = (RawSample if subject.role == "trigger" else Reading).dtype.itemsize
        with self._file.open("wb") as file:
            file.truncate(8 + (MOST_CALLS + 1) * size)
        until = min(trial.plan.duration, MOST_CALLS * self._step(trial))
        try:
            job = partial(record, trial, subject.vehicle_in(trial), until, self._file)
            self._bench.in_child(job, trial)
        except Fault as error:
            fault = error
        with self._file.open("rb") as file:
            [calls] = struct.unpack("=q", file.read(8))
            return subject.packed_config(trial) + file.read(calls * size), calls, fault

    def _step(self, trial: Trial) -> int:
        if self._subject.role == "trigger":
            return nanoseconds(trial.scenario.tick)
        return trial.plan.nodes[self._subject.vehicle_in(trial)].car.period

    def _finding(self, name: str, what: str, trial: Trial, outcome: int) -> Finding:
        """`outcome` counts from the code's start, which comes before the call at t = 0."""
        time = max(outcome - 1, 0) * self._step(trial) / SECOND
        when = f"at t = {time:.12g} s" if outcome else f"in platoon_{self._subject.role}_init,"
        detail = f'{what}, {when} in the trial "{trial.name}".'
        return Finding(self._subject.prefix + name, detail, trial, time)

    def _compiler_warnings(self, trial: Trial) -> None:
        for found in self._builder.diagnostics(*_WARNINGS):
            words = f"{found.words}{found.place} [-W{found.option}]."
            if found.option in _SERIOUS:
                self._bench.warns(Finding(self._subject.prefix + "compiler", words, trial))
            else:
                self._bench.report.notes.append(f"The compiler remarks: {words}")

    def _floating_point(
        self, trial: Trial, run: Outcomes, inputs: bytes, calls: int
    ) -> Finding | None:
        flags = run.calls["flags"]
        for first in np.flatnonzero(flags & sum(_EXCEPTIONS))[:1].tolist():
            what = next(words for bit, words in _EXCEPTIONS.items() if flags[first] & bit)
            trapped = self._builder.run(self._watched, inputs, calls, traps=True)
            what += trapped.place if len(trapped.calls) == first else ""
            return self._finding("floating point", what, trial, first)
        detail = f'{run.bad_cast}, in the trial "{trial.name}".'
        return (
            Finding(self._subject.prefix + "floating point", detail, trial)
            if run.bad_cast
            else None
        )

    def _why_unset_variables_are_not_judged(self) -> str | None:
        if not (
            tools.FILL_WITH_PATTERN in self._watching and tools.FILL_WITH_ZERO in self._counting
        ):
            return "the compiler lacks -ftrivial-auto-var-init"
        if self._bench.has_failed(self._subject.prefix + "repeatability"):
            return "the code does not repeat its answers"
        return None

    def _unset_variable(self, trial: Trial, one: Outcomes, other: Outcomes) -> Finding | None:
        count = min(len(one.calls), len(other.calls))
        ours, theirs = (run.calls["answer"][:count] for run in (one, other))
        differs = np.flatnonzero((ours != theirs) & ~(np.isnan(ours) & np.isnan(theirs)))
        if self._why_unset_variables_are_not_judged() or not (len(differs) or other.error):
            return None
        found = (it for flags in _FINDING_UNSET for it in self._builder.diagnostics(*flags))
        place = next((it.place for it in found if "uninitialized" in it.option), "")
        what = f"the answer depends on an uninitialised variable{place}"
        return self._finding("unset variables", what, trial, int(min(differs, default=count)))


def _ranges(lines: list[int]) -> str:
    """As "3, 7-9"."""
    runs = (
        [line for _, line in run] for _, run in groupby(enumerate(lines), lambda it: it[1] - it[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
