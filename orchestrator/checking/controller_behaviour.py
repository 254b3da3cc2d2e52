"""Warnings for a controller that runs without a fault and still drives in a plainly wrong way.

No law or tuning is assumed. The code is compared with itself in the trials of controller_trials.py,
and with what no law would do. A collision in a harsh manoeuvre may be the law's own limit, so it is
only noted.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from network.units import Records
from orchestrator.checking.bench import Bench, Finding
from orchestrator.checking.controller_trials import (
    CYCLE,
    EXCURSIONS,
    LAST_MOTION,
    STEADY_FROM,
    ControllerUnderTest,
)
from orchestrator.checking.trials import Trial

GENTLE = "cruise", "slowing down", "stop"
"""The trials in which no law may collide: no packet is lost, and the leader brakes at 1.5 m/s² at
most."""
STEADY_FOR = 30.0
"""The seconds before LAST_MOTION in which the car should have the speed of the car ahead."""
SPEED_ERROR, GAP_ERROR, COMMAND_JUMP = 0.5, 2.0, 0.5
"""The least relative speed (m/s), change of gap (m) and change of command (m/s²) to warn of."""


def check_controller_behaviour(
    bench: Bench, code: ControllerUnderTest, trials: Iterable[Trial]
) -> None:
    """Run the trials, add a check that each runs, and warn of the first fault of each kind."""
    collided = []
    for trial in trials:
        result = bench.observe(trial)
        if result.collisions:
            outcome = f"up to a collision at t = {_collision_time(bench, trial):g} s"
            if trial is not code.scenario_trial:
                collided.append(trial.name.removeprefix(code.prefix))
        else:
            least = min(calls["reading"]["gap"].min() for calls in result.calls.values())
            outcome = f"with a least gap of {least:.2f} m"
        bench.add_pass(f"{trial.name}: runs", outcome)
    if harsh := ", ".join(f'"{name}"' for name in collided if name not in GENTLE):
        bench.report.notes.append(
            f"The controller of vehicle {code.vehicle} collides in {harsh}. That may be a limit "
            "of its law or its tuning, so it is no failure."
        )
    warnings = _Warnings(bench, code)
    kinds = warnings.collisions(), warnings.oscillations(), warnings.wrong_way(), warnings.latches()
    found = list(filter(None, (next(kind, None) for kind in (*kinds, warnings.glitches()))))
    for finding in found:
        bench.add_warning(finding)
    if not found:
        bench.add_pass(code.prefix + "behaviour", "the code's driving gives no cause for a warning")


def _collision_time(bench: Bench, trial: Trial) -> float:
    times = (float(reading["time"]) for reading in bench.observe(trial).collisions.values())
    return min(times, default=np.inf)


class _Warnings:
    """Each public method yields the warnings of one kind."""

    def __init__(self, bench: Bench, code: ControllerUnderTest) -> None:
        self._bench, self._code = bench, code

    def collisions(self) -> Iterator[Finding]:
        for name in GENTLE:
            for vehicle, reading in self._bench.observe(self._code.trials[name]).collisions.items():
                speed = -reading["relative_speed"]
                what = f"vehicle {vehicle} hits the car ahead at {speed:.1f} m/s"
                yield self._finding("collides", what, name, reading["time"])

    def oscillations(self) -> Iterator[Finding]:
        for name in filter(self._has_no_collision, GENTLE):
            steady = self._calls(name, LAST_MOTION - STEADY_FOR, LAST_MOTION)["reading"]
            if (speed := abs(steady["relative_speed"]).max()) > SPEED_ERROR:
                what = (
                    f"the car's speed is up to {speed:.1f} m/s off that of the car ahead, which "
                    f"has been steady for {LAST_MOTION - STEADY_FOR - STEADY_FROM:g} s,"
                )
                yield self._finding("does not settle", what, name, LAST_MOTION - STEADY_FOR)

    def wrong_way(self) -> Iterator[Finding]:
        """Commands that go against all the inputs at once, as after an overflow or a wind-up."""
        code = self._code
        heard = {"nobody": [], "ahead": ["ahead"], "leader": ["ahead", "leader"]}[code.keys.hears]
        for name in code.trials:
            calls = self._calls(name)
            reading, command = calls["reading"], calls["command"]
            desired, closing = code.desired_gap(reading["speed"]), -reading["relative_speed"]
            is_near = (reading["gap"] < desired / 2) & (closing > 1) & (command > 0.5)
            is_far = (reading["gap"] > 2 * desired + 30) & (closing < 0) & (command < -1)
            is_far &= reading["speed"] < code.speed - 1  # and so below any set speed
            for packet in (reading[car] for car in heard):
                is_near &= (packet["age"] < 0.2) & (packet["u"] <= 0.01)
                is_far &= (packet["age"] < 0.2) & (packet["u"] >= -0.01)
            for holds, seconds, what in (
                (is_near, 1, "accelerates for a second while it is too near and closing in"),
                (is_far, 3, "brakes for 3 s while it is far behind and falling back"),
            ):
                for start in _starts_of_intervals(holds, round(seconds / code.period) + 1):
                    time = reading["time"][start]
                    yield self._finding("commands the wrong way", f"the car {what},", name, time)

    def latches(self) -> Iterator[Finding]:
        """A gap that stays wrong after an excursion, compared with the trial "cruise"."""
        if not self._has_no_collision("cruise"):
            return
        usual = self._calls("cruise", LAST_MOTION)["reading"]["gap"]
        steady = self._calls("cruise", LAST_MOTION - STEADY_FOR, LAST_MOTION)
        drift = np.ptp(steady["reading"]["gap"])
        for name in filter(self._has_no_collision, EXCURSIONS):
            reading = self._calls(name, LAST_MOTION)["reading"]
            off = reading["gap"] - usual
            k = int(abs(off).argmax())
            is_returning = np.sign(off[0]) * reading["relative_speed"][0] < -0.005
            if abs(off[k]) > GAP_ERROR + 2 * drift + (abs(off[0]) * 2 if is_returning else 0):
                what = (
                    f"after {LAST_MOTION - STEADY_FROM:g} s at a steady speed, the gap is "
                    f"{reading['gap'][k]:.1f} m, where with no excursion before it is "
                    f"{usual[k]:.1f} m,"
                )
                yield self._finding("does not recover", what, name, reading["time"][k])

    def glitches(self) -> Iterator[Finding]:
        """In the long drive the leader repeats its motion, so the commands should repeat too."""
        calls, period = self._calls("long drive", 2 * CYCLE), round(CYCLE / self._code.period)
        if len(calls) < 3 * period:
            return
        # A command may come half a second sooner or later than in the last cycle, as a relay's may.
        commands, width = calls["command"], round(1 / self._code.period) + 1
        low, high = (it(commands[:-period], width) for it in (minimum_filter1d, maximum_filter1d))
        changes = np.maximum(np.maximum(commands[period:] - high, low - commands[period:]), 0)
        cycles = changes[: len(changes) // period * period].reshape(-1, period).max(axis=1)
        # The limit allows for dither or a limit cycle, as the quieter cycles show them, and for a
        # start-up transient, as the first change shows it.
        limit = COMMAND_JUMP + 3 * np.quantile(cycles, 0.2) + 2 * changes[0]
        for k in np.flatnonzero(changes > limit)[:1]:
            now, before = calls[k + period], calls[k]
            what = (
                f"the command is {now['command']:.2f} m/s², where at the same point of the "
                f"leader's last cycle it was {before['command']:.2f},"
            )
            yield self._finding("changes with time", what, "long drive", now["reading"]["time"])

    def _has_no_collision(self, name: str) -> bool:
        return not self._bench.observe(self._code.trials[name]).collisions

    def _calls(self, name: str, start: float = 0, end: float = np.inf) -> Records:
        """The calls of the trial's last car in this span, and before any car collides."""
        trial = self._code.trials[name]
        calls = self._bench.observe(trial).calls[trial.vehicles[-1]]
        span = start, min(end, _collision_time(self._bench, trial))
        first, last = np.searchsorted(calls["reading"]["time"], span)
        return calls[first:last]

    def _finding(self, name: str, what: str, trial_name: str, time: float) -> Finding:
        trial = self._code.trials[trial_name]
        detail = f'{what} at t = {time:g} s in the trial "{trial.name}".'
        return Finding(self._code.prefix + name, detail, trial, float(time))


def _starts_of_intervals(holds: NDArray[np.bool_], length: int) -> list[int]:
    """The indices at which `holds` turns true for at least `length` calls in a row."""
    starts, ends = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).T
    return list(starts[ends - starts >= length])
