"""Fits an actuator's lag τ and dead time φ to a commanded acceleration u and a measured one, a.

    τa' + a = K·u(t − φ) + b

The gain K and the offset b stand for the sensor's scale, its bias and the road's slope. They are
reported, and are not part of the scenario. `platoon calibrate --command` calls this.
"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from network.link import NO_PACKETS
from network.units import SECOND, Floats, all_nanoseconds, nanoseconds
from nodes.leader import demand
from nodes.node import NO_VIEW
from nodes.plan import SIGNALS
from nodes.vehicle.car import stride_for
from nodes.window import Workspace
from orchestrator.errors import InputError
from orchestrator.field.calibration import check_fixed, split_index
from orchestrator.field.fitting import fit
from orchestrator.field.follower import simulate_car
from orchestrator.field.options import PlatoonOptions
from orchestrator.field.parameters import PARAMETERS, Params
from orchestrator.field.saved import FieldResult, result_of
from orchestrator.planning.plan import make_plan
from orchestrator.reading.drives.together import Files
from orchestrator.reading.drives.traces import Trace
from orchestrator.scenario.loading import load_scenario
from orchestrator.storage.layout import CALIBRATION
from orchestrator.wording.of_field import text_of_calibration, warnings_on_calibration

FITTED_PARAMETERS = {
    "actuator_lag": PARAMETERS["actuator_lag"]._replace(low=0.02, tolerance=1.5),
    "actuator_delay": PARAMETERS["actuator_delay"]._replace(tolerance=0.1),
}
MIN_PART_SECONDS = 3.0
"""The least length, in seconds, of the fitted part and of the validation part."""
CORRELATION_TIME = 1.0
"""The assumed correlation time of the model's errors, in seconds."""
MIN_STEP = 0.01  # s
RISE_TIME = 1e-4
"""The seconds in which a zero-order-hold command goes to its next value."""

_PLATOON_OPTIONS = ("speeds", "cars", "id_column", "gaps", "positions", "offsets", "speed_column")


def calibrate_actuator(options: PlatoonOptions, fixed: Params, split: float) -> FieldResult:
    """Fit on the first part of the recording, and validate on the rest."""
    check_fixed(fixed, list(FITTED_PARAMETERS))
    command, measured = _read(options)
    step = max(round(1 / measured.rate, 3), MIN_STEP)
    # Times count from the command's first sample.
    measured_time = measured.time + (measured.origin - command.origin)
    first, last = max(measured_time[0], 0.0), min(measured_time[-1], command.time[-1])
    time = np.arange(int(last / step + 1e-6) + 1, dtype=np.float64) * step
    split_at = split_index(len(time), split, step, MIN_PART_SECONDS)
    real = np.interp(time, measured_time, measured.values)
    counted = time >= first + CORRELATION_TIME
    for trace, start in ((command, 0.0), (measured, measured_time[0])):
        for pause, length in trace.gaps:
            counted &= (time < start + pause) | (time > start + pause + length + CORRELATION_TIME)
    is_early = np.arange(len(time)) < split_at
    is_fitted, commanded = counted & is_early, np.interp(time, command.time, command.values)
    if is_fitted.sum() < 10 or not np.ptp(commanded[is_fitted]):
        raise InputError("the command never changes in the part that is fitted. Move the window.")
    actuator = _Actuator(command, options.held, step)

    def predict(values: Params, count: int) -> tuple[Floats, Floats]:
        """The model's acceleration at the first `count` instants, and its K and b."""
        terms = np.column_stack([actuator.acceleration({**values, **fixed}, count), np.ones(count)])
        coefficients = np.linalg.lstsq(terms[is_fitted[:count]], real[is_fitted])[0]
        return terms @ coefficients, coefficients

    def errors(values: Params, _: bool) -> Floats:
        model = predict(values, split_at)[0]
        return np.asarray((model - real[:split_at])[None, is_fitted[:split_at]])

    scenario = load_scenario(None, {f"platoon.{name}": value for name, value in fixed.items()})
    free = {name: parameter for name, parameter in FITTED_PARAMETERS.items() if name not in fixed}
    best_fit = fit(
        errors, real[None, is_fitted], free, (), is_fitted.sum() * min(step / CORRELATION_TIME, 1)
    )
    params = {name: {**best_fit.params, **fixed}[name] for name in FITTED_PARAMETERS}
    model, (gain, offset) = predict(params, len(time))

    def quality(instants: Any) -> dict[str, float | None]:
        if instants.sum() < 2:
            return {"acceleration_rmse": None, "explained": None}
        error, spread = np.mean((model - real)[instants] ** 2), np.var(real[instants])
        share = float(1 - error / spread) if spread > 0 else None
        return {"acceleration_rmse": float(np.sqrt(error)), "explained": share}

    name, validation = Path(options.files[0]).name, quality(counted & ~is_early)
    car = {"vehicle": 0, "name": name, "controller": None, **asdict(best_fit), "params": params}
    summary: dict[str, Any] = {
        "actuator": {"gain": float(gain), "offset": float(offset)},
        "split": round(split_at * step, 6),
        "validation": validation,
        "vehicles": [
            car | {"fixed": [*fixed], "training": quality(is_fitted), "validation": validation}
        ],
        "start": options.start or 0.0,
        "duration": round(float(time[-1]), 6),
        "inputs": [
            {"key": key, "file": name, **trace.understood, "samples": len(trace.recorded[0])}
            for key, trace in (("command", command), ("acceleration", measured))
        ],
        "notes": list(dict.fromkeys([*command.notes, *measured.notes])),
    }
    summary["warnings"] = warnings_on_calibration(summary)
    summary["verdict"] = text_of_calibration(summary).verdict
    columns = {"command": commanded, "acceleration": real, "model_acceleration": model}
    keys = {f"platoon.{key}": value for key, value in (params | {"damping": 0.0}).items()}
    signals = {"time": time} | {key: values[:, None] for key, values in columns.items()}
    return result_of(CALIBRATION, summary, signals, load_scenario(scenario, keys))


def _read(options: PlatoonOptions) -> tuple[Trace, Trace]:
    if len(options.files) > 1 or any(getattr(options, key) for key in _PLATOON_OPTIONS):
        raise InputError(
            "--command fits one car's actuator, from one file. Give it and --acceleration, and "
            "leave out the options that name speeds, cars or gaps."
        )
    if options.acceleration_column in (None, options.command_column):
        raise InputError("name the measured acceleration's own column with --acceleration.")
    files = Files()
    # `trust` skips the plausibility checks: a command need not integrate to a possible speed.
    command = options.of_car(acceleration_column=options.command_column, trust=True)
    return files.drive(command), files.drive(options.of_car())


class _Actuator:
    """Simulates the actuator as a leader whose u is the recorded command, less its first value."""

    def __init__(self, command: Trace, is_held: bool, step: float) -> None:
        time, u = command.time, command.values - command.values[0]
        if is_held:
            time = np.column_stack([time - np.minimum(RISE_TIME, np.diff(time).min() / 2), time])
            time, u = time.ravel()[1:], np.repeat(u, 2)[:-1]
        node = make_plan(load_scenario(None, {"platoon.damping": 0.0})).nodes[0]
        starts, self._first = all_nanoseconds(time), float(command.values[0])
        slopes = np.diff(u) / (np.diff(starts) / SECOND)
        chi = np.column_stack([u[:-1] + node.car.h * slopes, slopes])  # χ = u + hu'
        piecewise = demand.Piecewise.after_zero(starts[:-1], chi, demand.STEP)
        piecewise = replace(piecewise, levels_off=True)
        self._plan = replace(
            node, demand=piecewise, radio=None, measures=(), log_interval=nanoseconds(step)
        )
        self._workspace = Workspace()

    def acceleration(self, values: Params, count: int) -> Floats:
        """The acceleration at the first `count` instants, from a steady start."""
        plan, delay = self._plan, nanoseconds(values["actuator_delay"])
        car = replace(plan.car, tau=values["actuator_lag"], actuator_delay=delay)
        car = replace(car, stride=stride_for(car.fastest_rate))
        plan = replace(plan, car=car, duration=(count - 1) * plan.log_interval)
        signals = simulate_car(plan, NO_VIEW, NO_PACKETS, self._workspace)
        assert signals is not None
        return np.asarray(self._first + signals[SIGNALS.index("acceleration")])
