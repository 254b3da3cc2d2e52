"""`platoon calibrate` for a platoon: fits a control law to each follower, and validates it.

The fit uses the first part of the recording, and the validation the rest. A "hole" is a pause in a
car's samples. docs/guide/field-tests.md, "Calibrating", describes the method.

The "window" is the part of the recording from --start to --end. STEP, in s, and INTERVAL, in ns,
are its sampling period. COMPARED names the signals that are fitted, and SPACING the parameters that
set the steady gap. A car slower than MOVING, in m/s, is taken to stop.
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
    COMPARED,
    PACKET_PERIOD,
    Follower,
    compared,
    with_recorded_start,
)
from orchestrator.field.gains import counted_instants, estimate_gain, gain_over
from orchestrator.field.measuring import as_keys
from orchestrator.field.motion import INTERVAL, MOVING
from orchestrator.field.options import PlatoonOptions, as_names
from orchestrator.field.parameters import (
    ACTUATOR,
    CONTROLLERS,
    LIMITS,
    LINK_DELAY,
    PARAMETERS,
    SPACING,
    Parameter,
    Values,
    car_keys,
    commands_u,
    names_of,
)
from orchestrator.field.reading import read_platoon
from orchestrator.field.recording import STEP, Mask, Recording, away_from_holes
from orchestrator.field.saved import FieldResult, result_of
from orchestrator.growth import finite
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.progress import Progress
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.merging import Tables
from orchestrator.scenario.model import Scenario
from orchestrator.storage.layout import CALIBRATION
from orchestrator.wording.common import named
from orchestrator.wording.of_field import text_of_calibration, warnings_on_calibration

DEFAULT_CONTROLLER = "linear-acc"
SHORTEST_PART = 15.0
"""The least length, in seconds, of the fitted part and of the validation part."""
CORRELATION_TIME = 5.0
"""In seconds: the assumed correlation time of errors, and how long a hole ahead affects a car."""
STEADY_START, SKIPPED_START = 0.1, 3.0
"""A simulated car starts with no acceleration. If the real one starts with more than STEADY_START
m/s², the first SKIPPED_START seconds do not count, and an offset to the first speed is fitted."""
_SPEED_OFFSET = "speed_offset"


def calibrate_platoon(
    options: PlatoonOptions,
    controller: str | Sequence[str] | None,
    fixed: Values,
    split: float,
    progress: Progress,
) -> FieldResult:
    """Fit each follower behind the recorded cars, and then simulate the whole string."""
    if options.held:
        raise InputError("--held goes with --command. Leave it out.")
    field_test = read_platoon(options)
    recording = field_test.recording
    laws = _laws(controller or DEFAULT_CONTROLLER, len(recording.followers))
    check_fixed(fixed, [*(name for law in laws for name in names_of(law)), *LIMITS])
    middle = split_at(len(recording.speeds), split, STEP, SHORTEST_PART)
    training = recording.part(slice(middle))
    common = {"no_reversing": True} if recording.signals["speed"].min() < MOVING else {}
    fixed_by_car = [
        {n: v for n, v in fixed.items() if n in (*names_of(law), *LIMITS)} for law in laws
    ]
    free_by_car = [
        _free_parameters(training, n, laws[n - 1], fixed_by_car[n - 1]) for n in recording.followers
    ]
    if not recording.has_gap.any():  # speeds alone hardly determine these parameters
        for own, free in zip(fixed_by_car, free_by_car, strict=True):
            own |= {n: free.pop(n).guess for n in ("standstill_gap", "spacing") if n in free}

    guesses = [
        {name: p.guess for name, p in free.items()} | own
        for free, own in zip(free_by_car, fixed_by_car, strict=True)
    ]
    nodes = make_plan(_scenario(recording, laws, guesses, common, options.length)).nodes
    fits: list[Fit] = []
    for n, law in enumerate(laws, 1):
        progress((n - 1) / len(laws))
        earlier = [found.params for found in fits]
        own, free = fixed_by_car[n - 1], free_by_car[n - 1]
        fits.append(_fit_follower(training, nodes[n], earlier, law, own, free, common))
        if n > 1 and LINK_DELAY in names_of(law):
            fits[-1] = _inherit_undetermined(fits[-2], fits[-1])
    params = [found.params for found in fits]
    plan = make_plan(_scenario(recording, laws, params, common, options.length))
    model = _simulate(plan, recording)

    summary = _validate(recording, model, middle) | field_test.described
    for car, name in zip(summary["vehicles"], field_test.names, strict=True):
        car |= {"name": name, "controller": None, "params": None}
    for car, law, found, own in zip(summary["vehicles"][1:], laws, fits, fixed_by_car, strict=True):
        car |= {"controller": law, **asdict(found), "fixed": list(own)}
    summary["warnings"] = [*field_test.warnings, *warnings_on_calibration(summary)]
    summary["warnings"] += _option_warnings(training, options)
    summary["verdict"] = text_of_calibration(summary).verdict
    simulated = {f"model_{name}": values for name, values in model.items()}
    signals = {"time": recording.time, **recording.signals, **simulated}
    return result_of(CALIBRATION, summary, signals, plan.scenario)


def _option_warnings(training: Recording, options: PlatoonOptions) -> Iterator[str]:
    if moving := np.flatnonzero(_first_accelerations(training) > STEADY_START).tolist():
        yield (
            f"The window begins in a manoeuvre of {named(moving)}. That can bias the parameters "
            "by more than their intervals allow for. Move --start to a time of steady speed."
        )
    if options.gaps and "length" in options.model_fields_set:
        yield (
            "--length only sets the cars' length in the scenario. It is not taken from --gaps, "
            "which must be from bumper to bumper."
        )


def _first_accelerations(recording: Recording) -> Floats:
    """The magnitude of each car's mean acceleration over the first second."""
    return np.asarray(np.abs(recording.signals["acceleration"][: round(1 / STEP)].mean(axis=0)))


def _laws(controller: str | Sequence[str], followers: int) -> list[str]:
    laws: list[str] = as_names(controller)
    for law in (law for law in laws if law not in CONTROLLERS):
        raise InputError(f"--controller takes {', '.join(CONTROLLERS)}, and not {law!r}.")
    laws = laws * followers if len(laws) == 1 else laws
    if len(laws) != followers:
        raise InputError(f"--controller takes one law, or one for each of {followers} followers.")
    for n, (ahead, law) in enumerate(pairwise(laws), 2):
        if LINK_DELAY in names_of(law) and not commands_u(ahead):
            raise InputError(
                f'vehicle {n} cannot run "{law}": a car under "{ahead}" sends it no packets. '
                "Give it a law that needs none, such as acc."
            )
    return laws


def check_fixed(fixed: Mapping[str, Any], known: Sequence[str]) -> None:
    """Refuse a parameter that is not among those `known`, or a value that is no number."""
    for name, value in fixed.items():
        if name not in known:
            raise InputError(f"--fix takes {', '.join(dict.fromkeys(known))}, and not {name!r}.")
        if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
            raise InputError(f"--fix {name} takes a number, and not {value!r:.40}.")


def split_at(count: int, split: float, step: float, shortest: float) -> int:
    """How many of `count` instants are fitted. Each part must last `shortest` seconds."""
    if not 0 < split < 1:
        raise InputError(f"--split is the share that is fitted, between 0 and 1, and is {split:g}.")
    middle = round(split * count)
    if min(middle, count - middle) * step < shortest:
        raise InputError(
            f"the fit would have {middle * step:.3g} s and the validation "
            f"{(count - middle) * step:.3g} s, and each needs {shortest:g} s. Widen the window, "
            "or change --split."
        )
    return middle


def _free_parameters(
    training: Recording, vehicle: int, law: str, fixed: Values
) -> dict[str, Parameter]:
    """The parameters to fit, with first guesses that keep the recorded gap."""
    own = {name: PARAMETERS[name] for name in names_of(law) if name not in fixed}
    speeds, gap = training.signals["speed"], float(training.signals["gap"][:, vehicle].mean())
    guesses = {}
    if isfinite(gap):
        speed = max(float(speeds[:, vehicle].mean()), MOVING)
        standstill = fixed.get("standstill_gap", min(PARAMETERS["standstill_gap"].guess, gap / 2))
        headway = fixed.get("headway", (gap - standstill) / speed)
        standstill = gap - headway * speed
        guesses = {"headway": headway, "standstill_gap": standstill, "spacing": gap}
    if "desired_speed" in own:  # a driver keeps no steady gap at that speed or above it
        top = max(1.01 * float(max(speeds[:, vehicle].max(), speeds[0, 0])), 1.0)
        own["desired_speed"] = own["desired_speed"]._replace(low=top)
        guesses["desired_speed"] = max(own["desired_speed"].guess, 1.2 * top)
    return {
        n: p._replace(guess=p.value_at(p.normalise(guesses.get(n, p.guess))))
        for n, p in own.items()
    }


def _fit_follower(
    training: Recording,
    plan: NodePlan,
    earlier: Sequence[Values],
    law: str,
    fixed: Values,
    free: Mapping[str, Parameter],
    common: Tables,
) -> Fit:
    vehicle = plan.vehicle
    follower = Follower(training, plan, earlier)
    real = np.array([training.signals[name][:, vehicle] for name in COMPARED])
    recorded, counted = np.isfinite(real[:, 0]), _counted(training, vehicle - 1, vehicle)
    if (first := _first_accelerations(training)[vehicle]) > STEADY_START:
        most = SKIPPED_START * first
        free = {**free, _SPEED_OFFSET: Parameter(-most, most, 0, most)}
        counted[: round(SKIPPED_START / STEP)] = False
    if counted.sum() * STEP < SHORTEST_PART / 2:
        raise InputError(f"vehicle {vehicle} has too many holes to fit. Choose another window.")

    def errors(values: Values, is_coarse: bool) -> Floats | None:
        values = {**values, **fixed}
        speed_offset = values.pop(_SPEED_OFFSET, 0.0)
        model = follower.simulate(common | car_keys(law, values), values, speed_offset, is_coarse)
        return None if model is None else (model - real)[recorded][:, counted]

    independent = counted.sum() * STEP / CORRELATION_TIME
    found = fit(errors, real[recorded][:, counted], free, (*SPACING, _SPEED_OFFSET), independent)
    found = found.without(_SPEED_OFFSET)
    params = {**found.params, **fixed}
    return replace(found, params={n: params[n] for n in (*names_of(law), *LIMITS) if n in params})


def _inherit_undetermined(ahead: Fit, own: Fit) -> Fit:
    """Mark as undetermined each actuator parameter that is undetermined in the car ahead.

    With packets, the data show only how the two cars' actuators differ.
    """
    names = [name for name in ACTUATOR if name in ahead.undetermined and name in own.intervals]
    bounds = {name: [PARAMETERS[name].low, PARAMETERS[name].high] for name in names}
    undetermined = list(dict.fromkeys([*own.undetermined, *names]))
    return replace(own, intervals=own.intervals | bounds, undetermined=undetermined)


def _counted(recording: Recording, ahead: int, vehicle: int) -> Mask:
    """The instants at which `vehicle`, simulated behind the recorded `ahead`, can be compared."""
    has_input = away_from_holes(recording.has_speed[:, ahead], CORRELATION_TIME)
    counted = recording.usable[:, vehicle] & has_input
    if (has_gap := recording.has_gap[:, vehicle]).any():
        counted &= away_from_holes(has_gap, 2 * recording.smoothing)
    return np.asarray(counted)


def _scenario(
    recording: Recording, laws: list[str], params: Sequence[Values], common: Tables, length: float
) -> Scenario:
    """The fitted cars behind the recorded leader. [platoon] has the keys that they all share."""
    cars = {n: car_keys(laws[n - 1], params[n - 1]) for n in recording.followers}
    shared = {k: v for k, v in cars[1].items() if all(car.get(k) == v for car in cars.values())}
    shared = {key: value for key, value in shared.items() if key not in LIMITS}
    if commands_u(laws[0]):  # the leader's actuator is taken to be like that of the car behind it
        cars[0] = {key: cars[1][key] for key in ACTUATOR}
    cars = {n: {k: v for k, v in car.items() if k not in shared} for n, car in cars.items()}
    tables: Tables = {"platoon": shared | common | {"followers": len(laws), "length": length}}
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
        replace(node, car=car, log_interval=INTERVAL)
        for node, car in zip(plan.nodes, [plan.nodes[0].car, *cars], strict=True)
    )
    windows = Platoon(nodes, plan.network).windows(plan.window)
    logs = np.concatenate([window.signals for window in windows], axis=2)
    signals = np.array(list(map(compared, logs)))
    return dict(zip(COMPARED, signals.transpose(1, 2, 0), strict=True))


def _validate(recording: Recording, model: dict[str, Floats], middle: int) -> dict[str, Any]:
    """The errors of the whole simulated string in each part, and the gains in the later one."""
    later, last = recording.part(slice(middle, None)), recording.followers[-1]

    def errors(vehicle: int, instants: slice) -> dict[str, float | None]:
        counted, sizes = _counted(recording, 0, vehicle)[instants], {}
        for name in COMPARED:
            error = (model[name] - recording.signals[name])[instants, vehicle][counted]
            sizes[f"{name}_rmse"] = finite(np.sqrt(np.mean(error**2))) if len(error) else None
        return sizes

    def gains(ahead: int, behind: int) -> dict[str, Any]:
        counted = counted_instants(later, ahead, behind)
        simulated = gain_over(model["acceleration"][middle:, [ahead, behind]], counted)
        return as_keys("real", estimate_gain(later, ahead, behind)) | {
            "model_gain": finite(simulated)
        }

    vehicles: list[dict[str, Any]] = [{"vehicle": 0, "training": None, "validation": None}]
    for n in recording.followers:
        validation = errors(n, slice(middle, None)) | gains(n - 1, n)
        validation["model_min_gap"] = float(model["gap"][:, n].min())
        vehicles.append(
            {"vehicle": n, "training": errors(n, slice(middle)), "validation": validation}
        )
    means = {
        key: finite(np.mean(np.array([car["validation"][key] for car in vehicles[1:]], float)))
        for key in (f"{name}_rmse" for name in COMPARED)
    }
    motion = [np.sqrt(np.mean(a**2)) for a in np.split(model["acceleration"][:, 0], [middle])]
    return {
        "split": round(middle * STEP, 6),
        "leader_rms_accelerations": list(map(float, motion)),
        "validation": means | gains(0, last),
        "vehicles": vehicles,
    }
