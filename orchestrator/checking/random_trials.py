"""Tests code on seeded random drives, links and settings, and shrinks the first trial that fails.

For C and C++ this is coverage-guided fuzzing: a draw that takes a new branch is kept, and half of
the later draws are mutations of the kept ones. The numbers in the sources are tried as speeds and
demands, since a branch often depends on one. Units are SI.

"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil, exp, log
from random import Random

from orchestrator.checking.bench import Bench, CodeFault, Finding
from orchestrator.checking.calibrations import ChangedSetting
from orchestrator.checking.sanitizers import Sanitizers, TrialFindings
from orchestrator.checking.trials import CodeUnderTest, Steps, Trial
from orchestrator.planning.compiler import is_source
from orchestrator.scenario.merging import TomlTables

USUAL_COUNT = {"c": 30, "python": 10, "fmu": 10}
MOST_SHRINKS = 40
"""The most trials that are spent on shrinking a failure."""
TOP_SPEED, HARDEST_DEMAND = 60.0, 10.0

_DURATION = {"trigger": 10.0, "controller": 60.0}
_SHORTEST_STEP = {"trigger": 0.01, "controller": 0.3}


@dataclass(frozen=True)
class Draw:
    """A random trial: its duration, the leader's first speed and steps, and other scenario keys."""

    duration: float
    speed: float
    steps: Steps
    keys: TomlTables


class RandomSearch:
    """The random trials of one trigger or controller.

    `judge` returns the failure that a trial shows without the sanitizers, if there is one.
    """

    def __init__(
        self,
        bench: Bench,
        code: CodeUnderTest,
        calibrations: list[ChangedSetting],
        sanitizers: Sanitizers | None,
        judge: Callable[[Trial], Finding | None],
    ) -> None:
        self._bench, self._code, self._calibrations = bench, code, calibrations
        self._sanitizers, self._judge = sanitizers, judge
        self._random = Random(code.scenario.seed)
        self._constants = _numbers_in(code) if sanitizers else []

    def check(self, count: int) -> None:
        """Make `count` trials, or fewer if one fails, and add the check to the report."""
        sanitizers, kept = self._sanitizers, list[Draw]()
        branches = sanitizers.branches if sanitizers else None
        for number in range(1, count + 1):
            is_mutation = kept and self._random.random() < 0.5
            draw = self._mutate(self._random.choice(kept)) if is_mutation else self._draw()
            found = self._examine(draw, f"random trial {number}")
            if any(found):
                found = self._shrink(draw, f"random trial {number}", found)
                if found.failure:
                    self._bench.add_failure(found.failure)
                    return
                assert sanitizers
                sanitizers.report(found)
            if sanitizers and branches != (branches := sanitizers.branches):
                kept.append(draw)
        new = "" if branches is None else f", of which {len(kept)} took new branches"
        self._bench.add_pass(self._code.prefix + "random trials", f"no failure in {count}{new}")

    def _examine(self, draw: Draw, name: str) -> TrialFindings:
        trial = self._code.trial(name, draw.duration, draw.steps, draw.speed, **draw.keys)
        try:
            found = self._sanitizers.examine(trial) if self._sanitizers else TrialFindings()
            return TrialFindings(found.failure or self._judge(trial), found.warning)
        except CodeFault as fault:
            return TrialFindings(fault.finding)

    def _shrink(self, draw: Draw, name: str, found: TrialFindings) -> TrialFindings:
        """Simplify the draw step by step while it gives the same finding, and return the last."""
        which = 0 if found.failure else 1
        first, report = found[which], self._bench.report
        assert first
        candidates = _simpler(draw, first.time)
        for _ in range(MOST_SHRINKS):
            if (candidate := next(candidates, None)) is None:
                break
            earlier = report.first_difference
            if self._bench.options.reference:
                report.first_difference = None
            again = self._examine(candidate, name)
            if (finding := again[which]) and finding.name == first.name:
                found, candidates = again, _simpler(candidate, finding.time)
            else:
                report.first_difference = earlier
        return found

    def _draw(self) -> Draw:
        duration, speed = _DURATION[self._code.role], self._speed()
        steps = _within_top_speed(self._steps(0, duration), speed)
        return Draw(duration, speed, steps, self._keys())

    def _mutate(self, draw: Draw) -> Draw:
        cut = self._random.uniform(0, draw.duration)
        start = [step for step in draw.steps if step[0] < cut]
        slower = [[2 * time, demand] for time, demand in draw.steps]
        options = [
            replace(draw, speed=self._speed()),
            replace(draw, keys=self._keys()),
            replace(draw, steps=start + self._steps(cut, draw.duration)),
        ]
        if draw.duration < 8 * _DURATION[self._code.role]:
            options.append(replace(draw, duration=2 * draw.duration, steps=slower))
        chosen = self._random.choice(options)
        return replace(chosen, steps=_within_top_speed(chosen.steps, chosen.speed))

    def _speed(self) -> float:
        """A random first speed: 0, any speed, or just above a source's constant in m/s or km/h."""
        random = self._random
        near = [it / unit + 0.5 for it in self._constants for unit in (1, 3.6)]
        near = [speed for speed in near if 5 < speed < TOP_SPEED]
        anything = random.uniform(0, TOP_SPEED)
        return round(random.choice([0, anything, anything, random.choice(near or [anything])]), 1)

    def _steps(self, start: float, end: float) -> Steps:
        random, steps, time = self._random, [], start
        near = [1.2 * it for it in self._constants if 1.2 * it < HARDEST_DEMAND]
        shortest, longest = _SHORTEST_STEP[self._code.role], _DURATION[self._code.role] / 3
        while (time := time + self._log_uniform(shortest, longest)) < end:
            anything = self._log_uniform(0.01, HARDEST_DEMAND)
            uniform = random.uniform(0, HARDEST_DEMAND)
            sizes = 0, anything, uniform, random.choice(near or [anything])
            steps.append([round(time, 3), round(random.choice(sizes) * random.choice([-1, 1]), 3)])
        return steps

    def _keys(self) -> TomlTables:
        random, duration = self._random, _DURATION[self._code.role]
        start = round(random.uniform(0, duration), 2)
        offered: TomlTables = {
            "link.loss": random.choice([0.1, 0.5, 0.9]),
            "link.delay": {"law": "uniform", "max": round(self._log_uniform(0.005, 1), 3)},
            "link.outages": [[start, round(start + self._log_uniform(0.05, duration), 2)]],
        }
        if self._code.role == "trigger":
            offered["link.mode"] = "broadcast"
        else:
            offered["platoon.initial_gap_error"] = round(self._log_uniform(1, 150))
            offered["platoon.initial_speed_error"] = round(random.uniform(0, 5), 1)
            offered["platoon.gap_noise"] = offered["platoon.speed_noise"] = 0.05
        if self._calibrations:
            key, value, _ = random.choice(self._calibrations)
            offered[key] = value
        return {key: value for key, value in offered.items() if random.random() < 0.35}

    def _log_uniform(self, least: float, most: float) -> float:
        return exp(self._random.uniform(log(least), log(most)))


def _within_top_speed(steps: Steps, speed: float) -> Steps:
    """The steps, with a last one of no demand, and none that takes the car past TOP_SPEED."""
    bounded = []
    for (time, demand), (end, _) in pairwise(steps):
        demand = -demand if demand > 0 and speed + demand * (end - time) > TOP_SPEED else demand
        speed = max(speed + demand * (end - time), 0)
        bounded.append([time, demand])
    return bounded + [[time, 0.0] for time, _ in steps[-1:]]


def _simpler(draw: Draw, time: float | None) -> Iterator[Draw]:
    """Variants of the draw that are shorter, or have fewer keys or steps. It fails at `time`."""
    end = draw.duration if time is None else ceil(10 * time + 1) / 10
    steps = [step for step in draw.steps if step[0] < end]
    if end < draw.duration:
        yield replace(draw, duration=end, steps=steps)
    for key in draw.keys:
        yield replace(draw, keys={name: it for name, it in draw.keys.items() if name != key})
    size = len(steps)
    while size:
        for first in range(0, len(steps), size):
            yield replace(draw, steps=steps[:first] + steps[first + size :])
        size //= 2
    if steps and (start := steps[0][0]) > 0:
        yield replace(draw, steps=[[round(time - start, 3), demand] for time, demand in steps])


def _numbers_in(code: CodeUnderTest) -> list[float]:
    sources = filter(is_source, code.project().sources)
    text = " ".join(source.read_text(encoding="utf-8", errors="replace") for source in sources)
    numbers = {float(number) for number in re.findall(r"(?<![\w.])\d+\.?\d*", text)}
    return sorted(numbers - {0})
