"""The fixed trials of a controller: standard manoeuvres of the leader, and faults of the link.

The controller drives the one follower, or two if it hears the leader as well as the car ahead. The
cars have no damping, which would pull them towards their first speed. Units are SI.
"""

from typing import Any

from network.units import SECOND, nanoseconds
from nodes.user.hook import user_seed
from nodes.user.native import NativeController
from orchestrator.checking.trials import CodeUnderTest, Steps, Trial, long_drive
from orchestrator.planning.compiler import SourceSet
from orchestrator.planning.plan import Plan
from orchestrator.planning.triggers import longest_interval
from orchestrator.planning.usercode import CodeKeys
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.section import tables_of

EXCURSIONS = (
    *("slowing down", "stop", "emergency stop", "silence while braking"),
    *("silence while accelerating", "cut-in", "closing in", "far behind"),
)
"""The trials with an excursion, which is a passing extreme of motion or of the link. After it, each
goes on as the trial "cruise" does."""
STEADY_FROM, LAST_MOTION, END = 120.0, 270.0, 300.0
"""In those trials the leader keeps its speed from STEADY_FROM until it brakes at LAST_MOTION."""
CYCLE = 20.0
"""The period of the leader's motion in the long drive."""
SHORTEST_LONG_DRIVE = 700.0
"""The least seconds of the long drive: past the wrap of a 16-bit count of 10 ms periods."""

_SWINGS: Steps = [[2, -1.5], [5, 0], [10, 1.5], [13, 0], [18, -3], [19, 1], [22, 0]]
_LAST_STEPS: Steps = [[0, -1.5], [3, 0], [13, 1], [17.5, 0]]
_CAR_KEYS = {"headway", "standstill_gap", "actuator_lag", "actuator_delay", "sensor_delay"}


class ControllerUnderTest(CodeUnderTest):
    """One vehicle's controller, with the trials that test it."""

    role = "controller"

    def __init__(self, plan: Plan, vehicle: int, prefix: str, scenario_trial: Trial) -> None:
        super().__init__(plan, vehicle, prefix, scenario_trial)
        control, speed = self.keys.control, plan.scenario.leader.speed
        self.kind, self.period = self.keys.controller, control.period
        self.params = control.params or {}
        self.speed = speed if 10 <= speed <= 40 else 20.0
        """The speed at which most trials begin: the scenario's own, if that is a usual one."""

    def desired_gap(self, speed: Any) -> Any:
        """The desired gap at this speed, by the scenario's spacing policy."""
        spacing = self.keys.control.spacing
        return self.keys.standstill_gap + self.keys.headway * speed if spacing is None else spacing

    def fixed_trials(self) -> list[Trial]:
        speed, duration = self.speed, max(long_drive(self.kind, self.period), SHORTEST_LONG_DRIVE)
        sine = {"amplitude": -0.5, "frequency": 1 / CYCLE, "start": 0, "cycles": duration / CYCLE}
        late = {"law": "uniform", "min": 0.1, "max": 1.5}
        short: dict[str, TomlTables] = {
            "noise": {"platoon.gap_noise": 0.1, "platoon.speed_noise": 0.05},
            "stale packets": {"link.delay": late, "link.loss": 0.2},
            "lossy link": {"link.burst": {"rate": 0.4, "length": 5}},
            "no radio": {"platoon.sends_packets": False},
        }
        periodic: TomlTables = {"leader.sine": sine}
        return [
            *(self.trial(name, 30, _SWINGS, speed, **keys) for name, keys in short.items()),
            self.trial("high speed", 30, _SWINGS, 45),
            self.trial("from rest", 40, [[5, 1.5], [5 + speed / 1.5, 0]], 0),
            *(self._excursion(name, *motion) for name, motion in self._excursions().items()),
            self.trial("long drive", duration, [], speed, **periodic),
        ]

    def trial(
        self, name: str, duration: float, steps: Steps, speed: float = 20, **keys: Any
    ) -> Trial:
        own, tick = self.keys, self.scenario.tick
        followers = 2 if own.hears == "leader" else 1
        interval = nanoseconds(min(longest_interval(own.trigger, tick), 0.1))
        interval = max(interval // nanoseconds(tick), 1) * nanoseconds(tick)
        tables = {
            "seed": self.scenario.seed,
            "duration": duration,
            "tick": tick,
            "platoon": own.model_dump(include=_CAR_KEYS)
            | {"controller": self.kind, "control": tables_of(own.control)}
            | {"followers": followers, "no_reversing": True, "damping": 0.0}
            | {"max_acceleration": own.max_acceleration or 4, "max_braking": own.max_braking or 9},
            "vehicle.0": {"max_acceleration": 100, "max_braking": 100},
            "leader": {"speed": speed, "steps": steps},
            "trigger": {"kind": "periodic", "miet": tick, "mati": interval / SECOND},
            "link": {"first": "delayed", "mode": "broadcast"},
            "link.delay": {"law": "constant", "value": 0.02},
            "log.interval": max(0.01, round(duration / 5000, 2)),
            "clock.timeout": self.scenario.clock.timeout,
        }
        scenario = load_scenario(load_scenario(None, tables), keys)
        return Trial(self.prefix + name, scenario, tuple(range(1, followers + 1)), role=self.role)

    def calibration_trial(self, name: str, keys: TomlTables) -> Trial:
        silence: TomlTables = {"link.outages": [[11, 16]]}
        return self.trial(name, 30, _SWINGS, self.speed, **silence | keys)

    def other_settings(self) -> dict[str, list[float]]:
        keys, ticks = self.keys, round(self.period / self.scenario.tick)
        return {
            "platoon.headway": [keys.headway / 2, 2 * keys.headway],
            "platoon.standstill_gap": [keys.standstill_gap + 2],
            "platoon.actuator_lag": [2 * keys.actuator_lag],
            "platoon.damping": [keys.damping or 0.1],
            "platoon.control.period": [2 * self.period, *([] if ticks % 2 else [self.period / 2])],
        } | self.other_params("platoon.control")

    def project(self) -> SourceSet:
        return CodeKeys.of("platoon.control", self.keys.control, "controller-c").project

    def packed_config(self, trial: Trial) -> bytes:
        vehicle = self.vehicle_in(trial)
        code = trial.plan.nodes[vehicle].code
        assert isinstance(code, NativeController)
        seed = user_seed(trial.scenario.seed, trial.scenario.run, vehicle, self.role)
        return code.packed_config(seed)

    def _excursions(self) -> dict[str, tuple[Steps, TomlTables]]:
        """The leader's steps and the scenario keys, by trial. Each ends at its first speed."""
        speed = self.speed
        dip: Steps = [[5, -1], [10, 0], [25, 1], [30, 0]]
        restart: Steps = [[70, 1.5], [70 + speed / 1.5, 0]]
        # The stop ends softly, so that even a law with low gains has no cause to hit the car ahead.
        stop: Steps = [[5, -1], [1 + speed, -0.3], [16 + speed, 0], *restart]
        closing = {"platoon.initial_gap_error": 80, "platoon.initial_speed_error": 10}
        return {
            "cruise": ([], {}),
            "slowing down": (dip, {}),
            "stop": (stop, {}),
            "emergency stop": ([[5, -8], [5.5 + speed / 8, 0], *restart], {}),
            "silence while braking": (dip, {"link.outages": [[8, 80]]}),
            "silence while accelerating": (dip, {"link.outages": [[28, 40]]}),
            "cut-in": ([], {"platoon.initial_gap_error": -0.6 * self.desired_gap(speed)}),
            "closing in": ([], closing),
            "far behind": ([], {"platoon.initial_gap_error": 150}),
        }

    def _excursion(self, name: str, steps: Steps, keys: TomlTables) -> Trial:
        # The leader ends more slowly than it began, so that a car with a set speed can catch up.
        ending: Steps = [[STEADY_FROM - 10, -self.speed / 50], [STEADY_FROM, 0]]
        ending += [[LAST_MOTION + time, demand] for time, demand in _LAST_STEPS]
        return self.trial(name, END, [*steps, *ending], self.speed, **keys)
