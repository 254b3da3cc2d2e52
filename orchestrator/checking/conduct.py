"""The checks that watch the code's calls: repeatability, private state and time per call."""

import numpy as np

from orchestrator.checking.bench import Bench, StopChecking
from orchestrator.checking.probes import Calls, repeatable_times, watch
from orchestrator.errors import RunError
from orchestrator.planning.plan import make_plan
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario

GLIMPSE = 40
"""Ticks that are timed first, so that very slow code is not given whole trials."""


class Conduct:
    def __init__(self, bench: Bench, prefix: str, scenario: Scenario, budget: float | None) -> None:
        self._bench, self._prefix, self._scenario = bench, prefix, scenario
        self._on_device = scenario.trigger.kind == "device"
        self._budget = budget or (np.inf if self._on_device else scenario.tick)

    def glimpse(self) -> None:
        short = load_scenario(self._scenario, {"duration": GLIMPSE * self._scenario.tick})
        try:
            runs = watch([make_plan(short)] * 2)
        except RunError:
            return  # a trial will meet the same fault, and keep its log
        if np.median(repeatable_times(runs)) > self._budget:
            self._time_per_call(runs)

    def check(self) -> None:
        alone = self._scenario
        [first] = self._watch("repeatability", alone)
        second, again = self._watch("repeatability", alone, alone)
        if self._same("repeatability", alone, first, second, "in another process"):
            self._same("no state between runs", alone, second, again, "in a process's second run")
            if not self._on_device:
                # Short windows make the vehicles take turns, as tasks on one processor would.
                crowd = load_scenario(
                    alone, {"platoon.followers": 3, "clock.window": 7 * alone.tick}
                )
                [crowded] = self._watch("no state between vehicles", crowd)
                how = "when other vehicles ran the same code"
                self._same("no state between vehicles", crowd, first, crowded, how)
        self._time_per_call([first, second, again])

    def _watch(self, name: str, *scenarios: Scenario) -> list[Calls]:
        try:
            return watch(list(map(make_plan, scenarios)))
        except RunError as error:
            raise self._bench.fault(self._prefix + name, scenarios[0], str(error)) from None

    def _same(self, name: str, scenario: Scenario, one: Calls, other: Calls, how: str) -> bool:
        name, tick = self._prefix + name, one.first_difference(other)
        if tick is None:
            self._bench.passes(name, f"the same {len(one.answers)} answers {how}")
        else:
            time = round(tick * scenario.tick, 9)
            detail = f"vehicle 0 answered differently at t = {time:g} s {how}, on the same inputs."
            self._bench.fails(name, detail, time, name, scenario)
        return tick is None

    def _time_per_call(self, runs: list[Calls]) -> None:
        name, seconds = self._prefix + "time per call", repeatable_times(runs)
        detail = f"{1e6 * seconds.mean():.1f} µs on average and {1e6 * seconds.max():.1f} at most"
        detail += ", with the serial line" if self._on_device else ""
        if seconds.max() <= self._budget:
            self._bench.passes(name, detail)
            return
        time = round(int(seconds.argmax()) * self._scenario.tick, 9)
        detail += f", at t = {time:g} s; the budget is {1e6 * self._budget:g} µs."
        self._bench.fails(name, detail, time, name, self._scenario)
        raise StopChecking
