"""The charts of `platoon measure` and `platoon calibrate`, for reports and notebooks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from orchestrator.field.saved import FieldResult
from orchestrator.reports.charts.of_runs import SIGNAL_LABELS, braking_chart
from orchestrator.reports.charts.spec import INK, PALETTE, Chart, Series, series_by_vehicle, thin

MAX_POINTS = 2000
MAX_BAR_OVER_GAIN = 3.0
"""An error bar is cut at this many times its gain, so that it does not dwarf the others."""

_LABELS = {name: SIGNAL_LABELS[name] for name in ("speed", "acceleration")} | {
    "gap": ("Gap", "gap (m)", 1)
}


def _gain_series(label: str, gains: Sequence[Any], intervals: Sequence[Any]) -> Series:
    y = np.array(gains, float)
    low, high = np.array([interval or (np.nan, np.nan) for interval in intervals]).T
    ends = low, np.minimum(high, MAX_BAR_OVER_GAIN * np.maximum(y, 1))
    return Series(label, np.arange(1.0, len(y) + 1), y, PALETTE[0], "points", ends, in_legend=True)


def measurement_charts(result: FieldResult) -> Iterator[Chart]:
    """Gains by pair, and the smoothed signals over time."""
    cars = result.summary["vehicles"]
    keys = "acceleration_gain", "acceleration_interval"
    gains = _gain_series("acceleration", *([car[key] for car in cars[1:]] for key in keys))
    if np.isfinite(gains.y).any():
        caption = "Each vehicle's L2 norm over that of the car ahead, with its interval."
        yield Chart("gain", "Gain by pair", "vehicle", "gain", [gains], caption, 1, integer_x=True)
    yield braking_chart([car["peak_deceleration"] for car in cars], "after smoothing")
    for name, (title, y_label, first) in _LABELS.items():
        if np.isfinite(values := result.signals[name]).any():
            series = series_by_vehicle(result.time + result.summary["start"], values, first)
            yield Chart(name, title, "time (s)", y_label, series, last_vehicle=len(cars) - 1)


def calibration_charts(result: FieldResult) -> Iterator[Chart]:
    """The real gains beside the model's, and each car's real signals against the simulated ones."""
    cars = [car for car in result.summary["vehicles"] if car["params"]]
    if "actuator" in result.summary:
        yield _real_and_model(result, "acceleration", 0)
        return
    validations = [car["validation"] for car in cars]
    real = _gain_series(
        "real", *([entry[key] for entry in validations] for key in ("real_gain", "real_interval"))
    )
    gains = np.array([entry["model_gain"] for entry in validations], float)
    model = Series("model", real.x, gains, PALETTE[1], "marked", in_legend=True)
    if np.isfinite(real.y).any():
        caption = "In acceleration, over the part of the recording that was not fitted."
        labels = "Gain by pair", "vehicle", "gain"
        yield Chart("gain", *labels, [real, model], caption, 1, integer_x=True)
        errors = []
        for key, part, colour in ("training", "fitted", 5), ("validation", "not fitted", 1):
            rmse = np.array([car[key]["speed_rmse"] for car in cars], float)
            errors.append(Series(part, real.x, rmse, PALETTE[colour], "marked", in_legend=True))
        caption = "The whole string is simulated behind the real leader, so errors add up."
        labels = "Error in speed", "vehicle", "RMS error (m/s)"
        yield Chart("errors", *labels, errors, caption, integer_x=True)
    for car in cars:
        has_gap = np.isfinite(result.signals["gap"][:, car["vehicle"]]).any()
        for name in ("speed", "gap" if has_gap else "acceleration"):
            yield _real_and_model(result, name, car["vehicle"])


def _real_and_model(result: FieldResult, name: str, vehicle: int) -> Chart:
    time, signals = result.time + result.summary["start"], result.signals
    split_index, model = int(np.searchsorted(result.time, result.summary["split"])), f"model_{name}"
    lines = [
        ("commanded", "command", slice(None), PALETTE[2]),
        ("real", name, slice(None), INK),
        ("model, fitted", model, slice(split_index + 1), PALETTE[5]),
        ("model, not fitted", model, slice(split_index, None), PALETTE[1]),
    ]
    series = [
        Series(
            label,
            *thin(time[part], signals[key][part, vehicle], MAX_POINTS),
            colour,
            in_legend=True,
        )
        for label, key, part, colour in lines
        if key in signals
    ]
    title, y_label, _ = _LABELS[name]
    if not vehicle:
        return Chart(name, title, "time (s)", y_label, series)
    return Chart(f"{name}-{vehicle}", f"{title} of vehicle {vehicle}", "time (s)", y_label, series)
