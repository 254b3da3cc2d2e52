"""Packets against spacing error for every built-in trigger, behind the demo's drive.

Prints the table in docs/guide/certificate.md, and draws docs/images/tradeoff.png.
"""

from pathlib import Path

import numpy as np

from orchestrator import certify, run
from orchestrator.reports.charts.spec import PALETTE, Chart, Series
from orchestrator.reports.charts.static import save_figure

SETTINGS = {
    "static": [{"mati": mati} for mati in (0.1, 0.17, 0.2, 1.0)],
    "periodic": [{"mati": mati} for mati in (0.1, 0.2, 0.4)],
    "send-on-delta": [{"mati": mati, "delta": d} for mati, d in ((0.2, 0.05), (5, 0.05), (5, 0.2))],
    "cam": [{}],
    "dynamic": [{"mati": mati} for mati in (0.3, 0.5, 1.0, 5.0)],
}


def measure(kind: str, keys: dict[str, float]) -> tuple[float, float]:
    """The senders' mean packet rate and the largest spacing error. Prints them as a row."""
    overrides = {"trigger": {"kind": kind, **keys}}
    result = run("demo", overrides, engine="inline")
    rate = float(np.mean([vehicle.packet_rate for vehicle in result.vehicles[1:-1]]))
    error = max(vehicle.max_spacing_error for vehicle in result.vehicles[1:])
    settings = ", ".join(f"`{key}` {value:g}" for key, value in keys.items())
    status = certify("demo", overrides).status
    print(f"| `{kind}` | {settings} | {rate:.1f} | {error:.2f} | {status} |", flush=True)
    return rate, error


def main() -> None:
    series = []
    for (kind, settings), colour in zip(SETTINGS.items(), PALETTE, strict=False):
        rates, errors = np.array(sorted(measure(kind, keys) for keys in settings)).T
        series.append(Series(kind, rates, errors, colour, "marked", in_legend=True))
    title = "Fifteen followers behind US06, with delays up to 55 ms"
    chart = Chart("tradeoff", title, "packets a second", "largest spacing error (m)", series)
    save_figure([[chart]], Path(__file__).parent.parent / "docs" / "images" / "tradeoff.png")


if __name__ == "__main__":
    main()
