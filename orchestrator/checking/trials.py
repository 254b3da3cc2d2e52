"""The trials. Each is an ordinary scenario, so `platoon run` can repeat it.

The trigger sits in the leader of a two-car platoon, where a trial can script its χ directly.
"""

from typing import Any

import numpy as np

from orchestrator.planning.triggers import longest_interval
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import Tables
from orchestrator.scenario.model import Scenario, has_device, own_keys, tables_of

Steps = list[list[float]]

LONG_DRIVE = {"c": 4400.0, "device": 68.0}
"""Past the wrap of a 32-bit microsecond timer; and of a 16-bit millisecond one, at 65.536 s."""
USUAL_LONG_DRIVE = 300.0
MOST_TICKS = 5_000_000
OWN_SCENARIO, OWN_SCENARIO_ON_DEVICE = 60.0, 12.0
"""The user's own scenario is followed this far."""

_STOPS = {"platoon.no_reversing": True}
_INSTANT = {"law": "constant", "value": 0.0}


def with_trigger(scenario: Scenario, vehicle: int, trigger: Tables) -> Scenario:
    """The scenario with one vehicle's whole trigger replaced."""
    own = scenario.vehicle.get(str(vehicle), {}) | {"trigger": trigger}
    return load_scenario(
        scenario.model_copy(update={"vehicle": scenario.vehicle | {str(vehicle): own}})
    )


def unguarded(scenario: Scenario, vehicle: int) -> Tables:
    trigger = own_keys(scenario, vehicle).trigger
    port = {"port": trigger.port_of(vehicle)} if trigger.port else {}
    return tables_of(trigger) | port | {"guard": False}


def everywhere(scenario: Scenario, key: str, value: Any) -> Scenario:
    """The scenario with one trigger key set for every vehicle."""
    owners = [f"vehicle.{n}." for n, keys in scenario.vehicle.items() if "trigger" in keys]
    return load_scenario(scenario, {f"{owner}trigger.{key}": value for owner in ["", *owners]})


def built_in(scenario: Scenario) -> Scenario:
    return everywhere(scenario, "kind", "static")


def own_trial(scenario: Scenario) -> Scenario:
    longest = OWN_SCENARIO_ON_DEVICE if has_device(scenario) else OWN_SCENARIO
    duration = min(scenario.duration or 0, longest)
    return load_scenario(everywhere(scenario, "guard", False), {"duration": duration})


def trials(scenario: Scenario, vehicle: int) -> dict[str, Scenario]:
    """The trials of one vehicle's trigger, by name."""
    keys, tick = own_keys(scenario, vehicle), scenario.tick
    trigger = keys.trigger
    # A slow trigger needs longer trials, to be seen sending a few times in each.
    beat = max(longest_interval(trigger, tick), 0.2)
    long = LONG_DRIVE.get(trigger.kind, USUAL_LONG_DRIVE)
    long = max(min(long, MOST_TICKS * tick), LONG_DRIVE["device"])
    dynamics = keys.model_dump(include={"headway", "actuator_lag", "damping", "kp", "kd"})

    def trial(
        duration: float, steps: Steps, speed: float = 20, delay: Tables = _INSTANT
    ) -> Scenario:
        duration = min(max(duration, 6 * beat), 10_000)
        return load_scenario(
            None,
            {
                "seed": scenario.seed,
                "duration": duration,
                "tick": tick,
                "platoon": {**dynamics, "followers": 1},
                "leader": {"speed": speed, "steps": steps},
                "trigger": unguarded(scenario, vehicle),
                "link": {"first": "delayed", "delay": delay},
                "log.interval": max(0.01, round(duration / 5000, 2)),
                "clock.timeout": scenario.clock.timeout,
            },
        )

    slow = {"law": "uniform", "max": min(2 * beat, 3600)}
    noise_for = max(2.0, min(500 * tick, 100))
    return {
        "noise": trial(noise_for, _noise(0, noise_for, tick), speed=30),
        "rest": trial(1.5, [], speed=0),
        "steps": trial(5, [[0.5, 1], [1.5, 0], [2.5, -1], [3.5, 0]]),
        "hard braking": load_scenario(trial(5, [[0.5, -9]]), _STOPS),
        "busy link": trial(4, [[0.5, 2], [1.5, -2], [2.5, 0]], delay=slow),
        # Quiet where a timer first wraps, so that only the MATI can send; noisy at the second wrap.
        "long drive": trial(long, [[2, 1], [7, 0], [40, -1], [45, 0], *_noise(130.9, 131.3, tick)]),
    }


def _noise(start: float, end: float, tick: float) -> Steps:
    """A demand that jumps at most ticks, often to zero, so that any rule is keen to send."""
    random = np.random.default_rng(0)
    times = np.arange(start, end, max(tick, 0.001))
    demands = random.choice([0, 0, 1, 10, 60], len(times)) * random.uniform(-1, 1, len(times))
    return [*np.column_stack([times, demands]).round(9).tolist(), [end + tick, 0.0]]
