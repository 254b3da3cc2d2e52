"""The trials. Each is an ordinary scenario, so `platoon run` can repeat it.

The trigger sits in the leader of a two-car platoon, where a trial can script its χ directly.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import exp
from typing import Any

import numpy as np

from nodes.triggers.plan import TriggerPlan
from orchestrator.checking.observing import with_trigger
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.planning.triggers import DESIGNS, longest_interval
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import Tables
from orchestrator.scenario.model import Scenario, has_device, own_keys, senders, tables_of
from orchestrator.scenario.trigger import Trigger

Steps = list[list[float]]

LONG_DRIVE = {"c": 4400.0, "device": 68.0}
"""Past the wrap of a 32-bit microsecond timer; and of a 16-bit millisecond one, at 65.536 s."""
PYTHON_LONG_DRIVE = 300.0
MOST_TICKS = 5_000_000
OWN_SCENARIO, OWN_SCENARIO_ON_DEVICE = 60.0, 12.0
"""The user's own scenario is followed this far."""

MOVE = 0.15
"""The seconds in which a trial takes u from one level to the next."""
SETTLED = 0.5
"""By this time, u has reached its first level."""
LEVELS = {
    "gentle acceleration": (20, 1.0, 1.8),
    "gentle braking": (20, -1.0, -1.8),
    "strong acceleration": (5, 4.5, 8.1),
    "strong braking": (35, -4.5, -8.1),
    "standstill": (0, -1.0, -1.8),
    "high speed": (45, 1.0, 1.8),
}
"""A start speed, and two levels between which u goes to and fro. All are one motion, scaled, so a
rule with a relative threshold sends alike in them, and one with a fixed threshold more in the
strong ones."""
CRUISE = 50
"""In m/s: faster than any other trial starts."""
STEADY = ((0.0, 1.0), (1.5, 2.5), (3.0, 4.0))
"""When u stands still in the trial "steady": at 0, then above it, then below."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A scenario, and the vehicles in it whose triggers are on trial."""

    name: str
    scenario: Scenario
    vehicles: tuple[int, ...] = (0,)
    planned: Plan | None = None
    """What is run, if that is not simply the scenario."""

    @cached_property
    def plan(self) -> Plan:
        """The plan, which is made when the trial is first run."""
        return self.planned or make_plan(self.scenario)


class Subject:
    """One vehicle's trigger, and its trials. `prefix` tells it from others in the report."""

    def __init__(self, plan: Plan, vehicle: int, prefix: str) -> None:
        self.vehicle, self.prefix, self._scenario = vehicle, prefix, plan.scenario
        self._keys, radio = own_keys(plan.scenario, vehicle), plan.nodes[vehicle].radio
        assert radio
        self.trigger, self.planned, self.tick = (
            self._keys.trigger,
            radio.trigger,
            plan.scenario.tick,
        )
        self.interval = max(longest_interval(self.trigger, self.tick), 0.2)
        """The longest interval, or 0.2 s if more. Each trial lasts for several of these."""

    @cached_property
    def trials(self) -> dict[str, Trial]:
        """The trials whose clock starts at 0, by their names without the prefix."""
        tick, noise_for = self.tick, max(2.0, min(500 * self.tick, 100))
        slow: Tables = {"link.delay": {"law": "uniform", "max": min(2 * self.interval, 3600)}}
        holds = [
            (start - 0.5, level) for (start, _), level in zip(STEADY[1:], (1.0, -1.0), strict=True)
        ]
        # Quiet where a timer first wraps, so that only the MATI can send; noisy at the second wrap.
        drive: Steps = [[66, 1], [71, 0], [100, -1], [105, 0], *noise(130.9, 131.3, tick)]
        trials = [
            self.trial("noise", noise_for, noise(0, noise_for, tick), speed=30),
            self.trial("rest", 1.5, [], speed=0),
            self.trial("steps", 5, [[0.5, 1], [1.5, 0], [2.5, -1], [3.5, 0]]),
            self.trial("hard braking", 5, [[0.5, -9]]),
            self.trial("busy link", 4, [[0.5, 2], [1.5, -2], [2.5, 0]], **slow),
            self.trial("long drive", long_drive(self.trigger.kind, tick), drive),
            self.trial("cruise", 1.5, [], speed=CRUISE),
            self.trial("steady", STEADY[-1][1], self._through(holds)),
            *(self._to_and_fro(name, *motion) for name, motion in LEVELS.items()),
        ]
        return {trial.name.removeprefix(self.prefix): trial for trial in trials}

    def trial(
        self, name: str, duration: float, steps: Steps, speed: int = 20, **keys: Any
    ) -> Trial:
        """The leader follows `steps` from `speed`, with no delay unless `keys` add one."""
        duration = min(max(duration, 6 * self.interval), 10_000)
        car = self._keys.model_dump(include={"headway", "actuator_lag", "damping"})
        tables = {
            "seed": self._scenario.seed,
            "duration": duration,
            "tick": self.tick,
            # The follower only listens, so it is given gains that suit any car.
            "platoon": {**car, "followers": 1, "no_reversing": True, "kp": 0.01, "kd": 0.3},
            "leader": {"speed": speed, "steps": steps},
            "trigger": unguarded(self._scenario, self.vehicle) | {"uptime": None},
            "link": {"first": "delayed", "delay": {"law": "constant", "value": 0.0}},
            "log.interval": max(0.01, round(duration / 5000, 2)),
            "clock.timeout": self._scenario.clock.timeout,
        }
        scenario = load_scenario(load_scenario(None, tables), keys)
        return keeping_design(Trial(self.prefix + name, scenario), self.planned)

    def _to_and_fro(self, name: str, speed: int, low: float, high: float) -> Trial:
        # The pauses differ, so that the MATI cannot run out at the end of every move.
        times = SETTLED + np.cumsum([0, *(MOVE + 0.07 + 0.013 * n for n in range(6))])
        moves = [(0.0, low), *zip(times[:-1].tolist(), [high, low] * 3, strict=True)]
        return self.trial(name, round(times[-1], 2), self._through(moves), speed)

    def _through(self, moves: list[tuple[float, float]]) -> Steps:
        """The χ that begins, at each time, to take u to a level, and then holds it there."""
        steps, u = [], 0.0
        for time, level in moves:
            seconds = MOVE if u else 2 * MOVE
            push = u + (level - u) / (1 - exp(-seconds / self._keys.headway))
            steps += [[round(time, 6), push], [round(time + seconds, 6), u := float(level)]]
        return steps


def keeping_design(trial: Trial, trigger: TriggerPlan) -> Trial:
    """A two-car trial in which a built-in rule keeps its design for the user's own scenario."""
    if trigger.kind not in DESIGNS:
        return trial
    plain = make_plan(with_trigger_key(trial.scenario, "kind", "static"))
    return replace(trial, planned=with_trigger(plain, 0, **vars(replace(trigger, vehicle=0))))


def long_drive(kind: str, tick: float) -> float:
    """The seconds that this kind of trigger can be followed for in a reasonable time."""
    longest = LONG_DRIVE.get(kind, PYTHON_LONG_DRIVE)
    return max(min(longest, MOST_TICKS * tick), LONG_DRIVE["device"])


def noise(start: float, end: float, tick: float) -> Steps:
    """A demand that jumps at most ticks, often to zero, so that any rule is keen to send."""
    random = np.random.default_rng(0)
    times = np.arange(start, end, max(tick, 0.001))
    demands = random.choice([0, 0, 1, 10, 20], len(times)) * random.uniform(-1, 1, len(times))
    return [*np.column_stack([times, demands]).round(9).tolist(), [end + tick, 0.0]]


def own_trial(scenario: Scenario, vehicles: tuple[int, ...]) -> Trial:
    """The start of the user's scenario, without the guard."""
    longest = OWN_SCENARIO_ON_DEVICE if has_device(scenario) else OWN_SCENARIO
    shorter = {"duration": min(scenario.duration or 0, longest)}
    return Trial(
        "your scenario",
        load_scenario(with_trigger_key(scenario, "guard", False), shorter),
        vehicles,
    )


def unguarded(scenario: Scenario, vehicle: int) -> Tables:
    """One vehicle's whole [trigger] table, fit for any other vehicle."""
    trigger = own_keys(scenario, vehicle).trigger
    port = {"port": trigger.port_of(vehicle)} if trigger.port else {}
    return tables_of(trigger) | port | {"guard": False}


def with_trigger_key(scenario: Scenario, key: str, value: Any) -> Scenario:
    """The scenario with one trigger key set for every vehicle."""
    owners = [f"vehicle.{n}." for n, keys in scenario.vehicle.items() if "trigger" in keys]
    return load_scenario(scenario, {f"{owner}trigger.{key}": value for owner in ["", *owners]})


def with_triggers(scenario: Scenario, triggers: dict[int, Tables]) -> Scenario:
    """The scenario with some vehicles' whole triggers replaced, so that they inherit nothing."""
    whole = {vehicle: tables_of(keys.trigger) for vehicle, keys in senders(scenario).items()}
    vehicles = scenario.vehicle | {
        str(vehicle): scenario.vehicle.get(str(vehicle), {}) | {"trigger": trigger}
        for vehicle, trigger in (whole | triggers).items()
    }
    plain = Trigger.model_validate({"miet": scenario.tick, "mati": scenario.tick})
    return load_scenario(scenario.model_copy(update={"vehicle": vehicles, "trigger": plain}))
