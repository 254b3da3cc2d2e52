"""Gives C and C++ code its trials' samples again, in builds that watch what it does with them.

One build has AddressSanitizer and UBSan, and fills unset variables with a pattern. The other
counts lines, and fills them with zeros. If the two answer differently, an unset variable was read.
"""

import tempfile
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from network.units import SECOND
from nodes.user.hook import user_seed
from nodes.user.native import pack_config
from orchestrator.checking import instruments as tools
from orchestrator.checking.bench import Bench, Finding
from orchestrator.checking.instruments import Builder, Outcomes
from orchestrator.checking.observing import Observation, samples
from orchestrator.checking.trials import Subject, Trial
from orchestrator.planning.compiler import CompileError, is_source
from orchestrator.planning.triggers import code_keys
from orchestrator.scenario.model import own_keys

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


class _Recording(NamedTuple):
    trial: Trial
    inputs: bytes
    calls: int


def check_with_sanitizers(
    bench: Bench, subject: Subject, runs: dict[Trial, Observation], is_repeatable: bool
) -> None:
    """Add the checks of one subject's C or C++, from these runs of its trials."""
    project, name = code_keys(subject.trigger).project, subject.prefix + "sanitizers"
    if not any(map(is_source, project.sources)):
        bench.skips(name, "they need the sources, and this is a library")
        return
    recordings = [_record(bench, subject, trial, seen) for trial, seen in runs.items()]
    with tempfile.TemporaryDirectory(prefix="platoon-") as folder:
        builder = Builder(project, Path(folder), recordings[0].trial.scenario.clock.timeout)
        try:
            _Inspection(bench, subject, builder, recordings).check(is_repeatable)
        except CompileError as error:
            bench.skips(name, f"the code does not build with them: {error}")


def _record(bench: Bench, subject: Subject, trial: Trial, seen: Observation) -> _Recording:
    scenario, rule = trial.scenario, subject.planned
    vehicle = subject.vehicle if subject.vehicle in trial.vehicles else 0
    radio = trial.plan.nodes[vehicle].radio
    assert radio
    ticks = range(0, min(trial.plan.duration, MOST_CALLS * rule.tick), rule.tick)
    recorded = bench.in_child(partial(samples, trial.plan, seen, vehicle, ticks), trial)
    seed = user_seed(scenario.seed, scenario.run, vehicle, "trigger")
    config = radio.trigger.config(own_keys(scenario, vehicle).headway, seed)
    inputs = pack_config(config, subject.trigger.params or {}) + recorded.tobytes()
    return _Recording(trial, inputs, len(recorded))


class _Inspection:
    def __init__(
        self, bench: Bench, subject: Subject, builder: Builder, recordings: list[_Recording]
    ) -> None:
        self._bench, self._subject, self._builder, self._recordings = (
            bench,
            subject,
            builder,
            recordings,
        )

    def check(self, is_repeatable: bool) -> None:
        builder, name = self._builder, self._subject.prefix + "unset variables"
        self._compiler_warnings()
        watching = builder.available(
            tools.ADDRESS, tools.UNDEFINED, tools.ALL_BOUNDS, tools.FILL_WITH_PATTERN
        )
        program = builder.build("watched", watching)
        watched = self._run(program)
        self._floating_point(program, watched)
        if not self._sanitizers(watched, watching):
            return
        counting = builder.available(tools.COVERAGE, tools.FILL_WITH_ZERO)
        program = builder.build("counted", counting)
        counted = self._run(program)
        if tools.FILL_WITH_PATTERN not in watching or tools.FILL_WITH_ZERO not in counting:
            self._bench.skips(name, "the compiler lacks -ftrivial-auto-var-init")
        elif not is_repeatable:
            self._bench.skips(name, "the code does not repeat its answers")
        else:
            self._unset_variables(name, watched, counted)
        self._coverage(program)

    def _run(self, program: Path) -> list[Outcomes]:
        """Up to the first run that ends in an error."""
        runs: list[Outcomes] = []
        for _, inputs, calls in self._recordings:
            runs.append(self._builder.run(program, inputs, calls))
            if runs[-1].error:
                break
        return runs

    def _finding(self, name: str, what: str, run: int, outcome: int) -> Finding:
        """`outcome` counts from the trigger's start, which comes before the tick at t = 0."""
        trial = self._recordings[run].trial
        time = max(outcome - 1, 0) * self._subject.planned.tick / SECOND
        when = f"at t = {time:.12g} s" if outcome else "in platoon_trigger_init,"
        detail = f'{what} {when} in the trial "{trial.name}".'
        return Finding(self._subject.prefix + name, detail, trial, time)

    def _compiler_warnings(self) -> None:
        for found in self._builder.diagnostics(*_WARNINGS):
            words = f"{found.words}{found.place} [-W{found.option}]."
            if found.option in _SERIOUS:
                name = self._subject.prefix + "compiler"
                self._bench.warns(Finding(name, words, self._recordings[0].trial))
            else:
                self._bench.report.notes.append(f"The compiler remarks: {words}")

    def _sanitizers(self, runs: list[Outcomes], watching: list[Sequence[str]]) -> bool:
        """Returns whether every run came to its end."""
        if (last := runs[-1]).hangs:
            self._bench.skips(self._subject.prefix + "sanitizers", "the code hangs under them")
            return False
        if last.error:
            what = f"{last.error}{last.place},"
            name = "memory errors and undefined behaviour"
            self._bench.fails(self._finding(name, what, len(runs) - 1, len(last.calls)))
            return False
        calls = sum(recording.calls for recording in self._recordings)
        for name, tool, title in (
            ("memory errors", tools.ADDRESS, "AddressSanitizer"),
            ("undefined behaviour", tools.UNDEFINED, "UBSan"),
        ):
            if tool in watching:
                self._bench.passes(
                    self._subject.prefix + name, f"{title} saw none in {calls} calls"
                )
            else:
                self._bench.skips(
                    self._subject.prefix + name, f"the compiler lacks a working {title}"
                )
        return True

    def _floating_point(self, program: Path, runs: list[Outcomes]) -> None:
        for n, run in enumerate(runs):
            for first in np.flatnonzero(run.calls & sum(_EXCEPTIONS))[:1].tolist():
                what = next(words for bit, words in _EXCEPTIONS.items() if run.calls[first] & bit)
                trapped = self._builder.run(program, *self._recordings[n][1:], traps=True)
                what += trapped.place if len(trapped.calls) == first else ""
                self._bench.warns(self._finding("floating point", f"{what},", n, first))
                return
        if not runs[-1].error:
            name = self._subject.prefix + "floating point"
            self._bench.passes(name, "no invalid operation and no division by zero")

    def _unset_variables(self, name: str, watched: list[Outcomes], counted: list[Outcomes]) -> None:
        for n, (one, other) in enumerate(zip(watched, counted, strict=False)):
            differs = (one.calls[: len(other.calls)] ^ other.calls[: len(one.calls)]) & tools.SENDS
            for first in [
                *np.flatnonzero(differs)[:1].tolist(),
                *[len(other.calls)] * bool(other.error),
            ]:
                found = (it for flags in _FINDING_UNSET for it in self._builder.diagnostics(*flags))
                place = next((it.place for it in found if "uninitialized" in it.option), "")
                what = f"the answer depends on an uninitialised variable{place},"
                self._bench.fails(self._finding("unset variables", what, n, first))
                return
        self._bench.passes(name, "the answers are the same whatever unset variables hold")

    def _coverage(self, program: Path) -> None:
        unreached = self._builder.unreached(program)
        if unreached is None:
            self._bench.skips(
                self._subject.prefix + "coverage", "gcov is missing, or does not match the compiler"
            )
            return
        self._bench.report.unreached |= unreached
        files = [f"{Path(file).name} {_ranges(lines)}" for file, lines in unreached.items()]
        note = f"Lines that no trial reached: {'; '.join(files)}."
        self._bench.report.notes.append(note if files else "The trials reached every line.")


def _ranges(lines: list[int]) -> str:
    """As "3, 7-9"."""
    runs = (
        [line for _, line in run] for _, run in groupby(enumerate(lines), lambda it: it[1] - it[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
