"""`platoon measure`: each recorded car's measures, each pair's gain, and the verdict on growth."""

from typing import Any

from orchestrator.errors import InputError
from orchestrator.field.gains import GainEstimate, estimate_gain, open_upper_end, truncating_end
from orchestrator.field.motion import measures_of
from orchestrator.field.options import PlatoonOptions
from orchestrator.field.reading import read_platoon
from orchestrator.field.recording import Recording
from orchestrator.field.saved import FieldResult, result_of
from orchestrator.growth import GREW_BY_VERDICT, Gain, deciding, judge
from orchestrator.storage.layout import MEASUREMENT
from orchestrator.wording.of_field import text_of_measurement


def measure_platoon(options: PlatoonOptions) -> FieldResult:
    """Read the platoon, and judge it by the rule of a run."""
    if options.command_column or options.held:
        raise InputError("--command and --held are for `platoon calibrate`. Leave them out.")
    if "length" in options.model_fields_set and not options.positions:
        raise InputError(
            "--length goes only with --positions. Leave it out. --gaps must be from bumper to "
            "bumper, so subtract the length from any column that includes it."
        )
    field_test = read_platoon(options)
    recording = field_test.recording
    vehicles: list[dict[str, Any]] = [
        {"vehicle": n, "name": name, **measures_of(recording, n)}
        | dict.fromkeys(("acceleration_gain", "acceleration_interval", "grew", "lag", "related"))
        | {"cut_off": None}
        for n, name in enumerate(field_test.names)
    ]
    gains = []
    for n in recording.followers:
        if estimate := _estimate(recording, n - 1, n):
            gains.append(
                Gain(n, "acceleration", estimate.gain**2, estimate.low**2, estimate.high**2)
            )
            vehicles[n] |= {
                **gain_keys("acceleration", estimate),
                "grew": GREW_BY_VERDICT[judge(gains[-1:], is_at_rest=True)],
                "lag": recording.lag(n - 1, n)[0] if estimate.is_coherent else None,
                "related": estimate.is_coherent,
                "cut_off": truncating_end(recording, n - 1, n),
            }
    decisive = deciding(gains)
    summary = {
        "grew": GREW_BY_VERDICT[judge(gains, is_at_rest=len(gains) == len(recording.followers))],
        "deciding": decisive and {"vehicle": decisive.vehicle, "signal": decisive.signal},
        **gain_keys("head_to_tail", _estimate(recording, 0, recording.followers[-1])),
        "vehicles": vehicles,
        "warnings": [*field_test.warnings, *_negative_gap_warnings(vehicles, options)],
        **field_test.summary_keys,
    }
    if not recording.has_gap.any():
        note = "No gaps were read. If they were recorded, add --gaps or --positions."
        summary["notes"] = [*field_test.summary_keys["notes"], note]
    summary["verdict"] = text_of_measurement(summary).verdict
    return result_of(MEASUREMENT, summary, {"time": recording.time, **recording.signals})


def _estimate(recording: Recording, ahead: int, behind: int) -> GainEstimate | None:
    """The gain, whose interval is open on both sides if the window cuts its main manoeuvre."""
    estimate = estimate_gain(recording, ahead, behind)
    if estimate and truncating_end(recording, ahead, behind):
        return estimate._replace(low=0.0, high=open_upper_end(estimate.gain))
    return estimate


def gain_keys(prefix: str, estimate: GainEstimate | None) -> dict[str, Any]:
    """A gain and its interval, as a summary holds them."""
    interval = estimate and [estimate.low, estimate.high]
    return {f"{prefix}_gain": estimate and estimate.gain, f"{prefix}_interval": interval}


def _negative_gap_warnings(vehicles: list[dict[str, Any]], options: PlatoonOptions) -> list[str]:
    suspect = "the positions and --length" if options.positions else "its sensor"
    return [
        f"The gap of vehicle {car['vehicle']} falls to {car['min_gap']:.2f} m. Unless the cars "
        f"touched, check {suspect}."
        for car in vehicles
        if (car["min_gap"] or 0) < 0
    ]
