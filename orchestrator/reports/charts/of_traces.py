"""The charts of `platoon trace`: a recorded drive beside the simulated leader that follows it."""

from orchestrator.reading.drives.traces import Trace
from orchestrator.reports.charts.spec import PALETTE, Chart, Series, thin
from orchestrator.runs.fit import Fit

MAX_POINTS = 20_000


def trace_charts(title: str, trace: Trace, fit: Fit) -> list[Chart]:
    """A chart of speed and one of acceleration. That of the recorded signal comes first."""
    time, values = trace.recorded
    shown = time <= fit.time[-1]
    recorded = Series(
        "recorded",
        *thin(time[shown], values[shown], MAX_POINTS),
        PALETTE[1],
        "dots",
        in_legend=True,
    )
    signals = {"speed": ("m/s", fit.speed), "acceleration": ("m/s²", fit.acceleration)}
    charts = []
    for name in sorted(signals, key=lambda name: name != trace.signal):
        unit, simulated = signals[name]
        leader = Series(
            "simulated leader", *thin(fit.time, simulated, MAX_POINTS), PALETTE[0], in_legend=True
        )
        heading, series = (title, [recorded, leader]) if name == trace.signal else ("", [leader])
        charts.append(Chart(name, heading, "time (s)", f"{name} ({unit})", series))
    return charts
