"""Compares a controller's commands with those of a reference, for `platoon check --reference`.

The code under test drives the car, and the reference is given the same sample at each call. Where
the two differ, further copies of the reference are given samples that are off by the tolerance, as
after rounding. The code's command must lie within the range of their commands, to the tolerance.
"""

from functools import lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from network.records import as_bytes
from network.units import Floats, Records, nanoseconds
from nodes import heartbeat
from nodes.user.contract import ControllerSample, Received
from nodes.user.hook import ControllerCode, failure, starting, user_seed
from nodes.vehicle.sampled import SINGLE_PRECISION, ControllerCall
from orchestrator.checking.bench import Bench, CodeFault, Finding
from orchestrator.checking.controller_trials import SHORTEST_LONG_DRIVE
from orchestrator.checking.reference import controller_keys
from orchestrator.checking.trials import Trial
from orchestrator.errors import RunError
from orchestrator.planning.controllers import prepare_code, tuned_law
from orchestrator.scenario.control import ControlKeys
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.platoon import CarKeys
from orchestrator.scenario.section import tables_of
from orchestrator.scenario.vehicles import every_vehicle

USUAL_TOLERANCE = 10 * SINGLE_PRECISION
"""The default tolerance in value, with which float32 code agrees with a float64 reference."""


@lru_cache(maxsize=64)
def with_reference(trial: Trial, reference: str) -> Trial:
    """The trial with the reference in the controller's place."""
    scenario, cars = trial.scenario, every_vehicle(trial.scenario)
    vehicles = dict(scenario.vehicle)
    for n, car in enumerate(cars[1:], 1):
        own = {"controller": car.controller, "control": tables_of(car.control)}
        keys = controller_keys(reference, car) if n in trial.vehicles else own
        vehicles[str(n)] = vehicles.get(str(n), {}) | keys
    # Each follower has its whole table, and so must inherit no key of the code's.
    plain = {"controller": "idm", "control": ControlKeys.model_validate({"period": scenario.tick})}
    changes = {"vehicle": vehicles, "platoon": scenario.platoon.model_copy(update=plain)}
    scenario = load_scenario(scenario.model_copy(update=changes))
    return Trial(trial.name, scenario, trial.vehicles, role=trial.role)


def reference_for(trial: Trial, reference: str, vehicle: int) -> ControllerCode | CarKeys:
    """The reference's code, built for one vehicle, or the keys of a car under its built-in law."""
    scenario = with_reference(trial, reference).scenario
    keys = every_vehicle(scenario)[vehicle]
    return prepare_code(scenario, keys, vehicle) or keys


def compare(bench: Bench, trials: list[Trial]) -> None:
    """Add a check of each trial against --reference."""
    tolerance = bench.options.value_tolerance or USUAL_TOLERANCE
    for trial in trials:
        if found := find_difference(bench, trial):
            bench.add_failure(found)
        else:
            count = sum(len(_calls(bench, trial, vehicle)) for vehicle in trial.vehicles)
            bench.add_pass(f"{trial.name}: reference", f"{count} commands agree to {tolerance:g}")


def find_difference(bench: Bench, trial: Trial) -> Finding | None:
    """The controller's first difference from --reference in a trial, if there is one."""
    options, scenario = bench.options, trial.scenario
    tolerances = options.tolerance, options.value_tolerance or USUAL_TOLERANCE
    for vehicle in trial.vehicles:
        calls = _calls(bench, trial, vehicle)
        reference = reference_for(trial, options.reference or "", vehicle)
        seed = user_seed(scenario.seed, scenario.run, vehicle, trial.role)
        job = partial(_first_difference, partial(_commands, reference, vehicle, seed), calls)
        try:
            found = bench.in_child(partial(job, *tolerances), trial)
        except CodeFault as fault:
            raise RunError(f'the reference failed in the trial "{trial.name}": {fault}') from None
        if found:
            return _describe(bench, trial, vehicle, calls[found[0]], found[1])
    return None


def _calls(bench: Bench, trial: Trial, vehicle: int) -> Records:
    """The calls to compare. A reference that is not in C is too slow for the whole long drive."""
    calls = bench.observe(trial).calls[vehicle]
    scenario = with_reference(trial, bench.options.reference or "").scenario
    if every_vehicle(scenario)[vehicle].controller == "c":
        return calls
    return np.asarray(calls[calls["reading"]["time"] <= SHORTEST_LONG_DRIVE])


def _describe(bench: Bench, trial: Trial, vehicle: int, call: Any, expected: float) -> Finding:
    reading, inputs = call["reading"], dict[str, float | None]()
    for name in reading.dtype.names:
        parts = reading[name].dtype.names
        values = (
            {f"{name}.{it}": reading[name][it] for it in parts} if parts else {name: reading[name]}
        )
        inputs |= {key: float(it) if np.isfinite(it) else None for key, it in values.items()}
    time, command = float(reading["time"]), float(call["command"])
    bench.report.first_difference = bench.report.first_difference or {
        "time": time,
        "vehicle": vehicle,
        "command": command,
        "inputs": inputs,
        "trial": trial.name,
    }
    shown = ", ".join(f"{name} = {np.inf if it is None else it:.6g}" for name, it in inputs.items())
    detail = (
        f"in vehicle {vehicle}, the controller commands {command:.6g} and the reference "
        f"{expected:.6g}, given {shown}."
    )
    return Finding(f"{trial.name}: reference", detail, trial, time)


def _first_difference(
    commands: "partial[Floats]", calls: Records, shift: int, tolerance: float
) -> tuple[int, float] | None:
    """The index of the first command that differs, and the reference's command there.

    `commands(readings)` gives the reference's answers. A command may be `shift` calls early or
    late.
    """
    if not len(calls):
        return None
    readings, ours = calls["reading"], calls["command"]
    low = high = expected = commands(readings)
    margin = tolerance * np.maximum(1, abs(expected))
    # An age is rounded to the code's clock, which is finer than the time between its calls.
    age_offset = min(tolerance, float(np.diff(readings["time"]).min(initial=np.inf)) / 2)
    offsets = list(product((tolerance, -tolerance), (age_offset, -age_offset)))
    while True:
        near = (np.pad(bound, shift, "edge") for bound in (low, high))
        lows, highs = (sliding_window_view(bound, 2 * shift + 1) for bound in near)
        is_within = (lows.min(axis=1) - margin <= ours) & (ours <= highs.max(axis=1) + margin)
        if is_within.all():
            return None
        if not offsets:
            return int(is_within.argmin()), float(expected[is_within.argmin()])
        other = commands(_perturbed(readings, *offsets.pop()))
        low, high = np.fmin(low, other), np.fmax(high, other)


def _perturbed(readings: Records, by: float, older_by: float) -> Records:
    """The readings with each input perturbed in the direction that raises a usual law's command."""
    perturbed = readings.copy()
    perturbed["gap"] = np.maximum(perturbed["gap"] + by, perturbed["gap"] / 2)
    perturbed["relative_speed"] += by
    perturbed["speed"] = np.maximum(perturbed["speed"] - by, np.minimum(perturbed["speed"], 0))
    for packet in perturbed["ahead"], perturbed["leader"]:
        packet["u"] += by
        packet["speed"] = np.maximum(packet["speed"] + by, 0)
        packet["age"] = np.maximum(packet["age"] + older_by, 0)
    return perturbed


def _commands(
    reference: ControllerCode | CarKeys, vehicle: int, seed: int, readings: Records
) -> Floats:
    """The commands of a new instance of the reference, one for each reading."""
    heartbeat.beat()
    if isinstance(reference, CarKeys):
        tuned = tuned_law(reference, on_fallback=False)
        assert tuned
        rows: Any = (
            ControllerSample(*own, Received(*ahead), Received(*leader), None)  # type: ignore[call-arg]
            for *own, ahead, leader in readings.tolist()
        )
        return np.array([tuned.law.command(tuned.constants, row) for row in rows])
    call, commands = np.asarray(ControllerCall.array(1)), np.empty(len(readings))
    with starting("controller", vehicle):
        hook = reference.bind(seed, call)
    invoke = hook.caller(call)
    rows, size = as_bytes(np.ascontiguousarray(readings)).data, readings.dtype.itemsize
    shown, command = as_bytes(call["reading"]).data, call["command"].item
    with hook.context:
        for k in range(len(readings)):
            if not k % 1024:
                heartbeat.beat()
            shown[:] = rows[k * size : (k + 1) * size]
            if invoke():
                time = nanoseconds(readings["time"][k])
                raise failure("controller", vehicle, time, hook.failures[0])
            commands[k] = command()
    return commands
