"""`platoon calibrate` for a platoon: fits a control law to each follower, and validates it.

The fit uses the first part of the recording, and the validation the rest.
docs/guide/field-tests.md, "Calibrating", describes the method.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from math import isfinite
from typing import Any

import numpy as np

from network.units import Floats
from nodes.plan import NodePlan
from orchestrator.engines.inline import Platoon
from orchestrator.errors import InputError
from orchestrator.field.fitting import Fit, fit
from orchestrator.field.follower import (
    COMPARED_SIGNALS,
    PACKET_PERIOD,
    Follower,
    compared_signals,
    with_recorded_start,
)
from orchestrator.field.gains import counted_instants, estimate_gain, gain_over
from orchestrator.field.measuring import gain_keys
from orchestrator.field.motion import MIN_MOVING_SPEED
from orchestrator.field.options import PlatoonOptions, as_names
from orchestrator.field.parameters import (
    ACTUATOR_LIMITS,
    ACTUATOR_PARAMETERS,
    CONTROLLERS,
    LINK_DELAY,
    PARAMETERS,
    STEADY_GAP_PARAMETERS,
    Parameter,
    Params,
    car_keys,
    has_actuator,
    parameter_names,
)
from orchestrator.field.reading import read_platoon
from orchestrator.field.recording import GRID_STEP, GRID_STEP_NS, Mask, Recording, away_from_holes
from orchestrator.field.saved import FieldResult, result_of
from orchestrator.growth import finite
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.progress import Progress
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import TomlTables
from orchestrator.scenario.model import Scenario
from orchestrator.storage.layout import CALIBRATION
from orchestrator.wording.common import named
from orchestrator.wording.of_field import text_of_calibration, warnings_on_calibration

DEFAULT_CONTROLLER = "linear-acc"
MIN_PART_SECONDS = 15.0
"""The least length, in seconds, of the fitted part and of the validation part."""
CORRELATION_TIME = 5.0
"""In seconds: the assumed correlation time of errors, and how long a hole ahead affects a car."""
MAX_STEADY_ACCELERATION = 0.1
"""In m/s². A simulated car starts with no acceleration. If the real one starts with more than this,
the first SKIPPED_SECONDS do not count, and an offset to the first speed is fitted."""
SKIPPED_SECONDS = 3.0
_SPEED_OFFSET = "speed_offset"


def calibrate_platoon(
    options: PlatoonOptions,
    controller: str | Sequence[str] | None,
    fixed: Params,
    split: float,
    progress: Progress,
) -> FieldResult:
    """Fit each follower behind the recorded cars, and then simulate the whole string."""
    if options.held:
        raise InputError("--held goes with --command. Leave it out.")
    field_test = read_platoon(options)
    recording = field_test.recording
    laws = _laws(controller or DEFAULT_CONTROLLER, len(recording.followers))
    check_fixed(fixed, [*(name for law in laws for name in parameter_names(law)), *ACTUATOR_LIMITS])
    split_at = split_index(len(recording.speeds), split, GRID_STEP, MIN_PART_SECONDS)
    training = recording.part(slice(split_at))
    common = {"no_reversing": True} if recording.signals["speed"].min() < MIN_MOVING_SPEED else {}
    fixed_by_car = [{n: v for n, v in fixed.items() if n in _fixable(law)} for law in laws]
    free_by_car = [
        _free_parameters(training, n, laws[n - 1], fixed_by_car[n - 1]) for n in recording.followers
    ]
    if not recording.has_gap.any():  # speeds alone hardly determine these parameters
        for known, free in zip(fixed_by_car, free_by_car, strict=True):
            known |= {n: free.pop(n).guess for n in ("standstill_gap", "spacing") if n in free}

    guesses = [
        {name: p.guess for name, p in free.items()} | known
        for free, known in zip(free_by_car, fixed_by_car, strict=True)
    ]
    nodes = make_plan(_scenario(recording, laws, guesses, common, options.length)).nodes
    fits: list[Fit] = []
    for n, law in enumerate(laws, 1):
        progress((n - 1) / len(laws))
        params_ahead = [car_fit.params for car_fit in fits]
        known, free = fixed_by_car[n - 1], free_by_car[n - 1]
        fits.append(_fit_follower(training, nodes[n], params_ahead, law, known, free, common))
        if n > 1 and LINK_DELAY in parameter_names(law):
            fits[-1] = _inherit_undetermined(fits[-2], fits[-1])
    params = [car_fit.params for car_fit in fits]
    plan = make_plan(_scenario(recording, laws, params, common, options.length))
    model = _simulate(plan, recording)

    summary = _validate(recording, model, split_at) | field_test.summary_keys
    for car, name in zip(summary["vehicles"], field_test.names, strict=True):
        car |= {"name": name, "controller": None, "params": None}
    followers = summary["vehicles"][1:]
    for car, law, car_fit, known in zip(followers, laws, fits, fixed_by_car, strict=True):
        car |= {"controller": law, **asdict(car_fit), "fixed": list(known)}
    summary["warnings"] = [*field_test.warnings, *warnings_on_calibration(summary)]
    summary["warnings"] += _option_warnings(training, options)
    summary["verdict"] = text_of_calibration(summary).verdict
    simulated = {f"model_{name}": values for name, values in model.items()}
    signals = {"time": recording.time, **recording.signals, **simulated}
    return result_of(CALIBRATION, summary, signals, plan.scenario)


def _option_warnings(training: Recording, options: PlatoonOptions) -> Iterator[str]:
    is_unsteady = _first_accelerations(training) > MAX_STEADY_ACCELERATION
    if unsteady := np.flatnonzero(is_unsteady).tolist():
        yield (
            f"The window begins in a manoeuvre of {named(unsteady)}. That can bias the parameters "
            "by more than their intervals allow for. Move --start to a time of steady speed."
        )
    if options.gaps and "length" in options.model_fields_set:
        yield (
            "--length only sets the cars' length in the scenario. It is not taken from --gaps, "
            "which must be from bumper to bumper."
        )


def _first_accelerations(recording: Recording) -> Floats:
    """The magnitude of each car's mean acceleration over the first second."""
    return np.asarray(
        np.abs(recording.signals["acceleration"][: round(1 / GRID_STEP)].mean(axis=0))
    )


def _laws(controller: str | Sequence[str], followers: int) -> list[str]:
    laws: list[str] = as_names(controller)
    for law in (law for law in laws if law not in CONTROLLERS):
        raise InputError(f"--controller takes {', '.join(CONTROLLERS)}, and not {law!r}.")
    laws = laws * followers if len(laws) == 1 else laws
    if len(laws) != followers:
        raise InputError(f"--controller takes one law, or one for each of {followers} followers.")
    for n, (ahead, law) in enumerate(pairwise(laws), 2):
        if LINK_DELAY in parameter_names(law) and not has_actuator(ahead):
            raise InputError(
                f'vehicle {n} cannot run "{law}": a car under "{ahead}" sends it no packets. '
                "Give it a law that needs none, such as acc."
            )
    return laws


def _fixable(law: str) -> list[str]:
    return [*parameter_names(law), *ACTUATOR_LIMITS]


def check_fixed(fixed: Mapping[str, Any], known: Sequence[str]) -> None:
    """Refuse a parameter that is not among those `known`, or a value that is no number."""
    for name, value in fixed.items():
        if name not in known:
            raise InputError(f"--fix takes {', '.join(dict.fromkeys(known))}, and not {name!r}.")
        if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
            raise InputError(f"--fix {name} takes a number, and not {value!r:.40}.")


def split_index(count: int, split: float, step: float, shortest: float) -> int:
    """How many of `count` instants are fitted. Each part must last `shortest` seconds."""
    if not 0 < split < 1:
        raise InputError(f"--split is the share that is fitted, between 0 and 1, and is {split:g}.")
    split_at = round(split * count)
    if min(split_at, count - split_at) * step < shortest:
        raise InputError(
            f"the fit would have {split_at * step:.3g} s and the validation "
            f"{(count - split_at) * step:.3g} s, and each needs {shortest:g} s. Widen the window, "
            "or change --split."
        )
    return split_at


def _free_parameters(
    training: Recording, vehicle: int, law: str, fixed: Params
) -> dict[str, Parameter]:
    """The parameters to fit, with first guesses that keep the recorded gap."""
    free = {name: PARAMETERS[name] for name in parameter_names(law) if name not in fixed}
    speeds, gap = training.signals["speed"], float(training.signals["gap"][:, vehicle].mean())
    guesses = {}
    if isfinite(gap):
        speed = max(float(speeds[:, vehicle].mean()), MIN_MOVING_SPEED)
        standstill = fixed.get("standstill_gap", min(PARAMETERS["standstill_gap"].guess, gap / 2))
        headway = fixed.get("headway", (gap - standstill) / speed)
        standstill = gap - headway * speed
        guesses = {"headway": headway, "standstill_gap": standstill, "spacing": gap}
    if "desired_speed" in free:  # a driver keeps no steady gap at that speed or above it
        top_speed = max(1.01 * float(max(speeds[:, vehicle].max(), speeds[0, 0])), 1.0)
        free["desired_speed"] = free["desired_speed"]._replace(low=top_speed)
        guesses["desired_speed"] = max(free["desired_speed"].guess, 1.2 * top_speed)
    return {
        n: p._replace(guess=p.value_at(p.normalise(guesses.get(n, p.guess))))
        for n, p in free.items()
    }


def _fit_follower(
    training: Recording,
    plan: NodePlan,
    params_ahead: Sequence[Params],
    law: str,
    fixed: Params,
    free: Mapping[str, Parameter],
    common: TomlTables,
) -> Fit:
    vehicle = plan.vehicle
    follower = Follower(training, plan, params_ahead)
    real = np.array([training.signals[name][:, vehicle] for name in COMPARED_SIGNALS])
    is_recorded = np.isfinite(real[:, 0])
    counted = _comparable_instants(training, vehicle - 1, vehicle)
    if (first := _first_accelerations(training)[vehicle]) > MAX_STEADY_ACCELERATION:
        max_offset = SKIPPED_SECONDS * first
        free = {**free, _SPEED_OFFSET: Parameter(-max_offset, max_offset, 0, max_offset)}
        counted[: round(SKIPPED_SECONDS / GRID_STEP)] = False
    if counted.sum() * GRID_STEP < MIN_PART_SECONDS / 2:
        raise InputError(f"vehicle {vehicle} has too many holes to fit. Choose another window.")

    def errors(values: Params, is_coarse: bool) -> Floats | None:
        values = {**values, **fixed}
        speed_offset = values.pop(_SPEED_OFFSET, 0.0)
        model = follower.simulate(common | car_keys(law, values), values, speed_offset, is_coarse)
        return None if model is None else (model - real)[is_recorded][:, counted]

    effective_samples = counted.sum() * GRID_STEP / CORRELATION_TIME
    well_guessed = *STEADY_GAP_PARAMETERS, _SPEED_OFFSET
    best_fit = fit(errors, real[is_recorded][:, counted], free, well_guessed, effective_samples)
    best_fit = best_fit.without(_SPEED_OFFSET)
    params = {**best_fit.params, **fixed}
    return replace(best_fit, params={n: params[n] for n in _fixable(law) if n in params})


def _inherit_undetermined(ahead: Fit, behind: Fit) -> Fit:
    """Mark as undetermined each actuator parameter that is undetermined in the car ahead.

    With packets, the data show only how the two cars' actuators differ.
    """
    names = [n for n in ACTUATOR_PARAMETERS if n in ahead.undetermined and n in behind.intervals]
    bounds = {name: [PARAMETERS[name].low, PARAMETERS[name].high] for name in names}
    undetermined = list(dict.fromkeys([*behind.undetermined, *names]))
    return replace(behind, intervals=behind.intervals | bounds, undetermined=undetermined)


def _comparable_instants(recording: Recording, ahead: int, vehicle: int) -> Mask:
    """The instants at which `vehicle`, simulated behind the recorded `ahead`, can be compared."""
    has_input = away_from_holes(recording.has_speed[:, ahead], CORRELATION_TIME)
    counted = recording.is_clear_of_holes[:, vehicle] & has_input
    if (has_gap := recording.has_gap[:, vehicle]).any():
        counted &= away_from_holes(has_gap, 2 * recording.smoothing)
    return np.asarray(counted)


def _scenario(
    recording: Recording,
    laws: list[str],
    params: Sequence[Params],
    common: TomlTables,
    length: float,
) -> Scenario:
    """The fitted cars behind the recorded leader. [platoon] has the keys that they all share."""
    cars = {n: car_keys(laws[n - 1], params[n - 1]) for n in recording.followers}
    shared = {k: v for k, v in cars[1].items() if all(car.get(k) == v for car in cars.values())}
    if has_actuator(laws[0]):  # the leader's actuator is taken to be like that of the car behind it
        cars[0] = {key: cars[1][key] for key in ACTUATOR_PARAMETERS}
    cars = {n: {k: v for k, v in car.items() if k not in shared} for n, car in cars.items()}
    for limit in filter(shared.__contains__, ACTUATOR_LIMITS):
        cars.setdefault(0, {})[limit] = 100.0  # never reached, so the leader repeats its recording
    tables: TomlTables = {"platoon": shared | common | {"followers": len(laws), "length": length}}
    for n, values in enumerate(params):
        if LINK_DELAY in values:
            delay = {"law": "constant", "value": values[LINK_DELAY]}
            cars.setdefault(n, {})["link"] = {"delay": delay}
            tables.setdefault("link", {"mode": "broadcast", "first": "delayed", "delay": delay})
            tables["trigger"] = {"kind": "periodic", "mati": PACKET_PERIOD}
    speed = recording.speeds[:, 0].copy()
    speed[0] = recording.signals["speed"][0, 0]  # this sets the speed that every car starts at
    leader = {
        "leader.trace": {"time (s)": recording.time.round(6), "speed (m/s)": speed},
        "leader.smoothing": recording.smoothing,
        "leader.trust": True,  # read_platoon has already checked the drive
    }
    return load_scenario(
        None, tables | leader | {"vehicle": {str(n): cars[n] for n in sorted(cars) if cars[n]}}
    )


def _simulate(plan: Plan, recording: Recording) -> dict[str, Floats]:
    """The scenario's run, from the recorded gaps and speeds, by instant and vehicle."""
    cars = [with_recorded_start(plan.nodes[n].car, recording, n) for n in recording.followers]
    nodes = tuple(
        replace(node, car=car, log_interval=GRID_STEP_NS)
        for node, car in zip(plan.nodes, [plan.nodes[0].car, *cars], strict=True)
    )
    windows = Platoon(nodes, plan.network).windows(plan.window)
    logs = np.concatenate([window.signals for window in windows], axis=2)
    signals = np.array(list(map(compared_signals, logs)))
    return dict(zip(COMPARED_SIGNALS, signals.transpose(1, 2, 0), strict=True))


def _validate(recording: Recording, model: dict[str, Floats], split_at: int) -> dict[str, Any]:
    """The simulated string's errors in both parts, and its gains in the validation part."""
    validation_part, last = recording.part(slice(split_at, None)), recording.followers[-1]

    def errors(vehicle: int, instants: slice) -> dict[str, float | None]:
        counted, rmse = _comparable_instants(recording, 0, vehicle)[instants], {}
        for name in COMPARED_SIGNALS:
            error = (model[name] - recording.signals[name])[instants, vehicle][counted]
            rmse[f"{name}_rmse"] = finite(np.sqrt(np.mean(error**2))) if len(error) else None
        return rmse

    def gains(ahead: int, behind: int) -> dict[str, Any]:
        counted = counted_instants(validation_part, ahead, behind)
        simulated = gain_over(model["acceleration"][split_at:, [ahead, behind]], counted)
        real = estimate_gain(validation_part, ahead, behind)
        return gain_keys("real", real) | {"model_gain": finite(simulated)}

    vehicles: list[dict[str, Any]] = [{"vehicle": 0, "training": None, "validation": None}]
    for n in recording.followers:
        validation = errors(n, slice(split_at, None)) | gains(n - 1, n)
        validation["model_min_gap"] = float(model["gap"][:, n].min())
        vehicles.append(
            {"vehicle": n, "training": errors(n, slice(split_at)), "validation": validation}
        )
    means = {
        key: finite(np.mean(np.array([car["validation"][key] for car in vehicles[1:]], float)))
        for key in (f"{name}_rmse" for name in COMPARED_SIGNALS)
    }
    leader_rms = [np.sqrt(np.mean(a**2)) for a in np.split(model["acceleration"][:, 0], [split_at])]
    return {
        "split": round(split_at * GRID_STEP, 6),
        "leader_rms_accelerations": list(map(float, leader_rms)),
        "validation": means | gains(0, last),
        "vehicles": vehicles,
    }
