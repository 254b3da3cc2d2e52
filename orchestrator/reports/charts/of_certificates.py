"""What the exact test says of a design: its worst gain by frequency, and its least headway."""

import numpy as np

from orchestrator.certificate.margins import Curves, curves
from orchestrator.reports.charts.spec import PALETTE, Chart, Series
from orchestrator.scenario.model import Scenario


def certificate_charts(scenario: Scenario) -> list[Chart]:
    """Two charts; one for a car that hears nothing; none where the exact test does not apply."""
    if (found := curves(scenario)) is None:
        return []
    return [_gain_by_frequency(found), *([_headway_by_rate(found)] if found.rate else [])]


def _caveat(found: Curves) -> str:
    return "" if found.is_exact else " The scenario's own sender does not keep a fixed period."


def _gain_by_frequency(found: Curves) -> Chart:
    link = f"{round(found.rate, 2):g} periodic packets a second" if found.rate else "no packets"
    return Chart(
        "worst-gain",
        f"Worst gain in χ, with {link}",
        "frequency (Hz)",
        "gain",
        [Series("worst gain", found.frequencies, found.gains, PALETTE[0])],
        "The root of the mean squared gain of one pair, for the worst leader input at each "
        f"frequency. Above the dashed line, that input grows.{_caveat(found)}",
        level=1.0,
        log_x=True,
    )


def _headway_by_rate(found: Curves) -> Chart:
    boundary = "least stable headway, periodic broadcast", found.rates, found.least_headways
    label = "this design" if found.is_exact else "this design, at its MATI or base period"
    design = label, np.array([found.rate]), np.array([found.headway])
    return Chart(
        "least-headway",
        "Least headway against packet rate",
        "packets a second",
        "headway (s)",
        [
            Series(*boundary, PALETTE[0], in_legend=True),
            Series(*design, PALETTE[1], "points", in_legend=True),
        ],
        "On or above the line, a periodic broadcast with these delays and losses is string stable. "
        f"Below it, some input grows.{_caveat(found)}",
        log_x=True,
    )
