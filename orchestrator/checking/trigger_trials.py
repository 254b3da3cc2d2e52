"""The fixed trials of a trigger: scripted motions of the car, and faults of its link.

The trigger sits in the leader of a two-car platoon, so a trial can script the demand χ directly.
The desired acceleration u, which packets carry, follows χ through a first-order lag whose time
constant is the headway (docs/theory/model.md). Times are in s, and χ and u in m/s².
"""

from dataclasses import replace
from math import exp
from typing import Any

import numpy as np

from network.units import SECOND
from nodes.triggers.plan import TriggerPlan
from nodes.user.native import pack_config
from orchestrator.checking.observing import trigger_config, with_trigger
from orchestrator.checking.trials import (
    CodeUnderTest,
    Steps,
    Trial,
    long_drive,
    unguarded_trigger,
    with_trigger_key,
)
from orchestrator.planning.compiler import SourceSet
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.triggers import DESIGNS, code_keys, longest_interval
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.vehicles import vehicle_keys

RAMP_TIME = 0.15
"""The seconds in which a trial takes u from one level to the next."""
AT_FIRST_LEVEL = 0.5
"""The time by which u has reached its first level, in the trials of ALTERNATING."""
ALTERNATING = {
    "gentle acceleration": (20, 1.0, 1.8),
    "gentle braking": (20, -1.0, -1.8),
    "strong acceleration": (5, 4.5, 8.1),
    "strong braking": (35, -4.5, -8.1),
    "standstill": (0, -1.0, -1.8),
    "high speed": (45, 1.0, 1.8),
}
"""By trial: a start speed in m/s, and two levels between which u alternates. All are one motion,
scaled. So a rule with a relative threshold sends equally often in all, and a rule with a fixed
threshold more often in the strong ones."""
CRUISE = 50
"""The speed of the trial "cruise", in m/s. No other fixed trial starts as fast."""
STEADY = ((0.0, 1.0), (1.5, 2.5), (3.0, 4.0))
"""The intervals in which u is constant in the trial "steady": at 0, above 0, and below 0."""

MANY_EVENTS = 2000.0
"""The seconds of the trial "many events", in which usual rules send over 2¹⁶ packets."""

EXCURSIONS: dict[str, tuple[Steps, TomlTables]] = {
    "no excursion": ([], {}),
    "after hard braking": ([[1, -9], [2.2, 0.9], [14.2, 0]], {}),
    "after hard acceleration": ([[1, 6], [2.8, -0.9], [14.8, 0]], {}),
    "after a stop": ([[0, -1.5], [11, 0], [15, 1.5], [25, 0]], {}),
    "after an outage": ([[2, 0.5], [6, -0.5], [10, 0]], {"link.outages": [[1, 20]]}),
    "after a burst": ([*([1 + n / 20, 20 * (-1) ** n] for n in range(480)), [25, 0]], {}),
}
"""By trial: the steps of χ and the scenario keys of an excursion, which is a passing extreme of
motion or of the link. Each ends at its first speed, and then all these trials go on alike."""
STEADY_FROM, RECOVERED, LAST_MOTION = 28.0, 58.0, 63.0
"""In those trials χ is 0 from STEADY_FROM on, the code should be back at its usual packet rate by
RECOVERED, and u moves again from LAST_MOTION."""


class TriggerUnderTest(CodeUnderTest):
    """One vehicle's trigger, with the trials that test it."""

    role = "trigger"

    def __init__(self, plan: Plan, vehicle: int, prefix: str, scenario_trial: Trial) -> None:
        super().__init__(plan, vehicle, prefix, scenario_trial)
        radio, self.trigger = plan.nodes[vehicle].radio, self.keys.trigger
        assert radio
        self.kind, self.period = self.trigger.kind, plan.scenario.tick
        self.trigger_plan = radio.trigger
        self.params = self.trigger.params or {}
        self.interval = max(longest_interval(self.trigger, self.period), 0.2)
        """The longest time between packets, or 0.2 s if more. Each trial lasts for several."""

    def fixed_trials(self) -> list[Trial]:
        tick, noise_for = self.period, max(2.0, min(500 * self.period, 100))
        slow: TomlTables = {"link.delay": {"law": "uniform", "max": min(2 * self.interval, 3600)}}
        lossy: TomlTables = {"link.delay": {"law": "uniform", "max": 0.03}, "link.loss": 0.3}
        broadcast: TomlTables = {"link.mode": "broadcast"}
        swings: Steps = [[0.5, 2], [1.5, -2], [2.5, 0]]
        holds = [(STEADY[1][0] - 0.5, 1.0), (STEADY[2][0] - 0.5, -1.0)]
        # Quiet where a timer first wraps, so that only the MATI can send; noisy at the second wrap.
        drive: Steps = [[66, 1], [71, 0], [100, -1], [105, 0], *noise(130.9, 131.3, tick)]
        trials = [
            self.trial("noise", noise_for, noise(0, noise_for, tick), speed=30),
            self.trial("rest", 1.5, [], speed=0),
            self.trial("steps", 5, [[0.5, 1], [1.5, 0], [2.5, -1], [3.5, 0]]),
            self.trial("hard braking", 5, [[0.5, -9]]),
            self.trial("busy link", 4, swings, **slow),
            self.trial("long drive", long_drive(self.kind, tick), drive),
            self.trial("cruise", 1.5, [], speed=CRUISE),
            self.trial("steady", STEADY[-1][1], self._demand_for(holds)),
            *(self._alternating(name, *motion) for name, motion in ALTERNATING.items()),
            self.trial("lossy link", 5, swings, **lossy),
            self.trial("broadcast", 3, swings, **lossy, **broadcast),
        ]
        return trials if self.kind == "device" else [*trials, *self._long_trials()]

    def trial(
        self, name: str, duration: float, steps: Steps, speed: float = 20, **keys: Any
    ) -> Trial:
        duration = min(max(duration, round(6 * self.interval, 9)), 10_000)
        car = self.keys.model_dump(include={"headway", "actuator_lag", "damping"})
        tables = {
            "seed": self.scenario.seed,
            "duration": duration,
            "tick": self.period,
            # The follower only listens, so it is given gains that suit any car.
            "platoon": {**car, "followers": 1, "no_reversing": True, "kp": 0.01, "kd": 0.3},
            "leader": {"speed": speed, "steps": steps},
            "trigger": unguarded_trigger(self.scenario, self.vehicle) | {"uptime": None},
            "link": {"first": "delayed", "delay": {"law": "constant", "value": 0.0}},
            "log.interval": max(0.01, round(duration / 5000, 2)),
            "clock.timeout": self.scenario.clock.timeout,
        }
        scenario = load_scenario(load_scenario(None, tables), keys)
        return with_same_design(Trial(self.prefix + name, scenario), self.trigger_plan)

    def calibration_trial(self, name: str, keys: TomlTables) -> Trial:
        start = round(min(6 * self.interval, 9000), 2)  # quiet for longer than any MATI
        steps = [[start, 3], [start + 0.6, -3], [start + 1.2, 0.3]]
        steps += noise(start + 2, start + 2.4, self.period)
        return self.trial(name, start + 3, steps, **keys)

    def other_settings(self) -> dict[str, list[float]]:
        trigger, rule, h = self.trigger, self.trigger_plan, self.keys.headway

        def timers(times: list[int], least: int, most: float) -> list[float]:
            on_ticks = (time // rule.tick * rule.tick for time in times)
            return [time / SECOND for time in on_ticks if max(least, rule.tick) <= time <= most]

        fits_twice_the_tick = not (rule.miet % (2 * rule.tick) or rule.mati % (2 * rule.tick))
        return {
            "platoon.headway": [h / 2, 2 * h],
            "trigger.miet": timers([rule.miet // 2, 3 * rule.miet], 0, rule.mati),
            "trigger.mati": timers([rule.mati // 2, 5 * rule.mati], rule.miet, np.inf),
            "tick": [2 * self.period] if fits_twice_the_tick else [],
            "trigger.sigma": [2 * trigger.sigma],
            "trigger.rho": [4 * trigger.rho],
            "trigger.deadband": [max(2 * trigger.deadband, 0.02)],
        } | self.other_params("trigger")

    def project(self) -> SourceSet:
        return code_keys(self.trigger).project

    def packed_config(self, trial: Trial) -> bytes:
        vehicle = self.vehicle_in(trial)
        params = vehicle_keys(trial.scenario, vehicle).trigger.params
        return pack_config(trigger_config(trial.plan, vehicle), params or {})

    def _long_trials(self) -> list[Trial]:
        """The trials that would take minutes on a device."""
        duration = min(long_drive(self.kind, self.period), MANY_EVENTS)
        sine = {"amplitude": 20, "frequency": 8, "start": 0, "cycles": 8 * duration}
        oscillation: TomlTables = {"leader.sine": sine}
        levels = [1, -1, 1, -1, 1, -1, 3, -3, 3, -3, 0]
        last_motion = self._demand_for(
            [(LAST_MOTION + 0.37 * n, level) for n, level in enumerate(levels)]
        )
        ending: Steps = [[STEADY_FROM - 2, 0.5], [STEADY_FROM - 1, -0.5], [STEADY_FROM, 0]]
        ending += last_motion
        drift: Steps = [[n / 4, round(0.4 * float(np.sin(n / 10)), 3)] for n in range(63)]
        undamped: TomlTables = {"platoon.damping": 0.0}
        return [
            self.trial("slow drift", 16, drift),
            self.trial("many events", duration, [], **oscillation),
            *(
                self.trial(name, LAST_MOTION + 4.5, [*steps, *ending], 15, **keys | undamped)
                for name, (steps, keys) in EXCURSIONS.items()
            ),
        ]

    def _alternating(self, name: str, speed: int, low: float, high: float) -> Trial:
        # The pauses differ, so that the MATI cannot run out at the end of every move.
        times = AT_FIRST_LEVEL + np.cumsum([0, *(RAMP_TIME + 0.07 + 0.013 * n for n in range(6))])
        moves = [(0.0, low), *zip(times[:-1].tolist(), [high, low] * 3, strict=True)]
        return self.trial(name, round(times[-1], 2), self._demand_for(moves), speed)

    def _demand_for(self, moves: list[tuple[float, float]]) -> Steps:
        """The steps of χ that, for each (time, level), ramp u to that level and hold it there."""
        steps, u = [], 0.0
        for time, level in moves:
            seconds = RAMP_TIME if u else 2 * RAMP_TIME
            demand = u + (level - u) / (1 - exp(-seconds / self.keys.headway))
            steps += [[round(time, 6), demand], [round(time + seconds, 6), u := float(level)]]
        return steps


def with_same_design(trial: Trial, trigger: TriggerPlan) -> Trial:
    """The two-car trial, with a built-in rule's constants as designed for the user's scenario."""
    if trigger.kind not in DESIGNS:
        return trial
    plain = make_plan(with_trigger_key(trial.scenario, "kind", "static"))
    return replace(trial, planned=with_trigger(plain, 0, **vars(replace(trigger, vehicle=0))))


def noise(start: float, end: float, tick: float) -> Steps:
    """A demand that jumps at nearly every tick, often to zero, so that any rule sends often."""
    random = np.random.default_rng(0)
    times = np.arange(start, end, max(tick, 0.001))
    demands = random.choice([0, 0, 1, 10, 20], len(times)) * random.uniform(-1, 1, len(times))
    return [*np.column_stack([times, demands]).round(9).tolist(), [end + tick, 0.0]]
