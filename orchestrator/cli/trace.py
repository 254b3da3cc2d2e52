"""`platoon trace`: prints how a recorded drive was read, and how closely the leader follows it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from orchestrator.cli.file_options import DRIVE_OPTIONS, reads_file
from orchestrator.cli.options import Force, Json, Settings
from orchestrator.cli.terminal import print_facts, print_json, say

if TYPE_CHECKING:
    from orchestrator.runs.fit import Fit


@reads_file(DRIVE_OPTIONS)
def trace(
    file: Annotated[Path, Argument(help="A recorded drive.")],
    settings: Settings = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Plot it with the leader: .png, .svg or .pdf.")
    ] = None,
    force: Force = False,
    json: Json = False,
    *,
    read_options: dict[str, Any],
) -> None:
    """Say what a recorded drive holds. Also, how closely the simulated leader follows it."""
    from orchestrator.reading.drives.traces import read_trace
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.scenario.merging import parse_settings

    keys = {f"leader.{key}": value for key, value in {**read_options, "trace": file}.items()}
    scenario = load_scenario(None, parse_settings(settings or []) | keys)
    recording = read_trace(scenario.leader)
    # Imported late, so that an error in the file is reported before these slow imports.
    from orchestrator.planning.inputs import summarise_drive
    from orchestrator.runs.fit import follow

    fit = follow(scenario, recording)
    summary = summarise_drive(recording, scenario.leader) | {"leader": _summarise_fit(fit)}
    if plot:
        from orchestrator.reports.charts.of_traces import trace_charts
        from orchestrator.reports.charts.static import save_figure

        save_figure([[chart] for chart in trace_charts(file.name, recording, fit)], plot, force)
    print_json(summary) if json else _show(summary)


def _summarise_fit(fit: "Fit") -> dict[str, Any]:
    import numpy as np

    errors = fit.errors
    return {
        "duration": float(fit.time[-1]),
        "rms_error": None if errors is None else float(np.sqrt(np.mean(errors**2))),
        "max_error": None if errors is None else float(np.abs(errors).max()),
        "peak_acceleration": max(0.0, float(fit.acceleration.max())),
        "peak_deceleration": max(0.0, float(-fit.acceleration.min())),
    }


def _show(summary: dict[str, Any]) -> None:
    leader = summary["leader"]
    facts: dict[str, str] = {
        key: summary[key] for key in ("format", "time", "speed", "acceleration") if key in summary
    }
    forms = {
        "samples": "{samples} over {duration:g} s, at about {rate:.3g} Hz",
        "speeds": "first {first_speed:.2f}, mean {mean_speed:.2f}, max {max_speed:.2f} m/s",
    }
    facts |= {name: form.format_map(summary) for name, form in forms.items()}
    facts["gaps"] = str(len(summary["gaps"]) or "none")
    if leader["rms_error"] is not None:
        is_cut = leader["duration"] < summary["duration"] - 1
        form = "over the first {duration:g} s, " if is_cut else ""
        form += "within {rms_error:.3f} m/s RMS, {max_error:.2f} at worst"
        facts["leader"] = form.format_map(leader)
    peaks = "+{peak_acceleration:.2f} and -{peak_deceleration:.2f} m/s²"
    facts["its peaks"] = peaks.format_map(leader)
    print_facts(facts)
    say(*summary["notes"] or ["Nothing was assumed or repaired."])
