"""Checks that the code repeats its answers, keeps no shared state, and returns in time.

All use the trial "noise". They make up the group "conduct" of `platoon check`.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from network.units import Floats
from orchestrator.checking.bench import Bench, CodeFault, Finding
from orchestrator.checking.observing import Calls, timed_calls
from orchestrator.checking.trials import CodeUnderTest, Trial
from orchestrator.scenario.loading import load_scenario

FIRST_CALLS = 40
"""The number of calls timed before any trial, so that very slow code fails quickly."""


class CallChecks:
    """The checks on one trigger or controller. A call's time budget is by default its period."""

    def __init__(self, bench: Bench, code: CodeUnderTest) -> None:
        self._bench, self._code = bench, code
        self._on_device = code.kind == "device"
        self._budget = bench.options.budget or code.period

    def is_always_over_budget(self) -> bool:
        """Time the first calls. If most are over the budget, add that failure and return True."""
        short = self._trial("time per call", duration=FIRST_CALLS * self._code.period)
        with suppress(CodeFault):  # a trial will meet the same fault, and keep its log
            times = np.empty(0) if self._on_device else _least_times(self._run(short, 2))
            if len(times) and np.median(times) > self._budget:
                self._judge_times(short, times)
                return True
        return False

    def check(self) -> None:
        """Add the checks to the report."""
        trial = self._trial("repeatability")
        [first], (second, again) = self._run(trial, 1), self._run(trial, 2)
        how = "when started again" if self._on_device else "in another process"
        if self._check_same_answers(trial, first, second, how):
            how = "when started a third time" if self._on_device else "in a process's second run"
            self._check_same_answers(self._trial("no state between runs"), second, again, how)
            if not self._on_device:
                # Short windows make the vehicles take turns, as tasks on one processor would.
                keys = {"platoon.followers": 3, "clock.window": 7 * self._code.period}
                several = self._trial("no state between vehicles", **keys)
                [among_several] = self._run(several, 1)
                self._check_same_answers(
                    several, first, among_several, "when other vehicles ran the same code"
                )
        timed, runs = self._trial("time per call"), [first, second, again]
        if not first.answers:
            reason = "the car starts with no gap, so the code is never called"
            self._bench.add_skip(timed.name, reason)
        elif self._on_device:
            self._judge_device(timed, runs)
        else:
            self._judge_times(timed, _least_times(runs))

    def _trial(self, name: str, **keys: float) -> Trial:
        noise = self._code.trials["noise"]
        scenario = load_scenario(noise.scenario, keys) if keys else noise.scenario
        return replace(noise, name=self._code.prefix + name, scenario=scenario)

    def _run(self, trial: Trial, times: int, tick_by_tick: bool = False) -> list[Calls]:
        return self._bench.in_child(partial(timed_calls, trial, times, tick_by_tick), trial)

    def _check_same_answers(self, trial: Trial, one: Calls, other: Calls, how: str) -> bool:
        pairs = enumerate(zip(one.answers, other.answers, strict=False))  # a collision ends them
        differences = [call for call, (ours, theirs) in pairs if ours != theirs]
        if differences:
            time = self._time_of(differences[0])
            who = f"vehicle {trial.vehicles[-1]}"
            detail = f"{who} answered differently at t = {time:g} s {how}, on the same inputs."
            self._bench.add_failure(Finding(trial.name, detail, trial, time))
        else:
            self._bench.add_pass(trial.name, f"the same {len(one.answers)} answers {how}")
        return not differences

    def _judge_device(self, trial: Trial, runs: list[Calls]) -> None:
        if reported := [calls.board_time for calls in runs if calls.board_time]:
            mean, longest = (min(times[key] for times in reported) for key in ("mean", "max"))
            self._judge(
                trial, f"{_describe_times(mean, longest)}, by the board's clock", longest, None
            )
        elif self._bench.options.budget:
            times = _least_times(self._run(trial, 3, tick_by_tick=True))
            self._judge_times(trial, times, ", with the serial line")
        else:
            reason = "the board reports no time of its own (see platoon_device_run_on)"
            self._bench.add_skip(trial.name, reason)

    def _judge_times(self, trial: Trial, times: Floats, included: str = "") -> None:
        detail = _describe_times(times.mean(), times.max()) + included
        self._judge(trial, detail, times.max(), self._time_of(int(times.argmax())))

    def _judge(self, trial: Trial, detail: str, longest: float, time: float | None) -> None:
        if longest <= self._budget:
            self._bench.add_pass(trial.name, detail)
            return
        when = "" if time is None else f", at t = {time:g} s"
        detail += f"{when}; the budget is {1e6 * self._budget:g} µs."
        self._bench.add_failure(Finding(trial.name, detail, trial, time))

    def _time_of(self, tick: int) -> float:
        return round(int(tick) * self._code.period, 9)


def _least_times(runs: list[Calls]) -> Floats:
    """Each call's least duration over several runs, which leaves out scheduling delays."""
    count = min(len(calls.seconds) for calls in runs)
    return np.asarray(np.min([calls.seconds[:count] for calls in runs], axis=0))


def _describe_times(mean: float, longest: float) -> str:
    return f"{1e6 * mean:.1f} µs on average and {1e6 * longest:.1f} at most"
