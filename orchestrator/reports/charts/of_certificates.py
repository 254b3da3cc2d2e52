"""The charts of `platoon certify`: one design's gain by frequency, and a map of many designs.

χ is a controller's forcing signal. docs/guide/certificate.md explains the tests and the charts.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orchestrator.certificate.answer import DesignCase
from orchestrator.certificate.certifier import Certifier
from orchestrator.certificate.margins import Curves
from orchestrator.certificate.reasons import vehicles
from orchestrator.certificate.whole_string import GainCurves
from orchestrator.planning.links import DelayLawCache
from orchestrator.reports.charts.spec import (
    INK,
    PALETTE,
    VERDICT_COLOURS,
    Chart,
    Series,
    VerdictMap,
)
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.section import LONGEST_RUN
from orchestrator.wording.of_studies import shown

_STATUSES = {
    "certified": VERDICT_COLOURS["stable"],
    "undecided": VERDICT_COLOURS["undecided"],
    "unstable": VERDICT_COLOURS["unstable"],
    "not covered": "#f5eebf",
}


def certificate_charts(scenario: Scenario) -> list[Chart]:
    """The gain by frequency, and a second chart if one applies. Empty if no gain is known."""
    if (found := Certifier(scenario, DelayLawCache()).curves()) is None:
        return []
    if isinstance(found, GainCurves):
        return _gains_of_sines(found)
    return [_gain_by_frequency(found), *([_headway_by_rate(found)] if len(found.rates) else [])]


def _gains_of_sines(found: GainCurves) -> list[Chart]:
    links = [link for link, _ in found.by_pair]
    is_periodic = all(link.channel.waits_for_mati for link in links if link.channel)
    caveat = "" if is_periodic else " Event triggers are taken as waiting for their MATI."
    signals = ["spacing error" if it.signal == "spacing error" else "acceleration" for it in links]
    is_mixed = len({*signals}) > 1
    series = [
        Series(
            vehicles(link.followers) + f", in {signal}" * is_mixed,
            found.frequencies,
            gains,
            colour,
            in_legend=True,
        )
        for (link, gains), signal, colour in zip(found.by_pair, signals, PALETTE, strict=False)
    ]
    axes = "frequency (Hz)", "gain"
    title = "Gain of a sine" + f" in {signals[0]}" * (not is_mixed) + ", by pair"
    caption = f"For the worst kinds of pair. Above the dashed line, a steady sine grows.{caveat}"
    charts = [Chart("worst-gain", title, *axes, series, caption, reference_y=1.0, log_x=True)]
    if found.head_to_tail is not None:
        whole = [Series("head to tail", found.frequencies, found.head_to_tail, INK)]
        title = "Mean response in acceleration, head to tail"
        caption = (
            "The product of the pairs' mean responses to a sine. It leaves out ripple and the "
            f"network's noise, which can be the larger part near the packet rate.{caveat}"
        )
        charts.append(
            Chart("head-to-tail", title, *axes, whole, caption, reference_y=1.0, log_x=True)
        )
    return charts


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
        reference_y=1.0,
        log_x=True,
    )


def _headway_by_rate(found: Curves) -> Chart:
    boundary = "least stable headway, periodic broadcast", found.rates, found.least_headways
    label = "this design" if found.is_exact else "this design, as if it sent periodically"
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


def design_charts(
    vary: Mapping[str, list[Any]], cases: Sequence[DesignCase]
) -> list[Chart | VerdictMap]:
    """A map of the cases' statuses and, if a varied key is numeric, a line chart above it.

    The numeric key with the most values runs across. The other keys make the rows, and the lines.
    """
    numbers = [key for key, values in vary.items() if {*map(type, values)} <= {int, float}]
    across = max(numbers or vary, key=lambda key: len(vary[key]))
    others = [key for key in vary if key != across]
    places = np.arange(len(cases)).reshape([len(values) for values in vary.values()])
    places = np.moveaxis(places, list(vary).index(across), -1).reshape(-1, len(vary[across]))
    if numbers:
        places = places[:, np.argsort(vary[across], kind="stable")]
    rows = [[cases[n] for n in row] for row in places]
    names = [", ".join(shown(row[0].settings[key]) for key in others) for row in rows]
    x = [case.settings[across] for case in rows[0]]

    # The least headway does not depend on the headway that is set.
    name, title = "min_headway", "Least certified headway"
    if {case.headway_signal for case in cases} >= {"chi", "acceleration"}:
        title += ", in χ or in acceleration"
    # A case has this if a shorter headway is enough for sines up to 1 Hz.
    if any(case.slow_sines_headway for case in cases):
        title += ", also for sines above 1 Hz"
    if "platoon.headway" in vary:
        name, title = "max_mati", "Longest certified MATI"
    figures = np.array([[case.rounded_figures[name] for case in row] for row in rows], float)
    figures[figures >= LONGEST_RUN] = np.nan
    is_written = (len(x) <= 10 and len(rows) <= 12) & np.isfinite(figures)
    statuses = VerdictMap(
        "design-map",
        f"Status, and {title[0].lower()}{title[1:]} (s)" if is_written.any() else "Status",
        across,
        ", ".join(others),
        [*map(shown, x)],
        names,
        [[case.status for case in row] for row in rows],
        np.where(is_written, np.char.mod("%.3f", figures), "").tolist(),
        colours=_STATUSES,
    )
    if not numbers or len(rows) > len(PALETTE) or np.isnan(figures).all():
        return [statuses]
    labels = [", ".join(f"{key} = {shown(row[0].settings[key])}" for key in others) for row in rows]
    series = [
        Series(label, np.array(x, float), y, colour, "marked", in_legend=bool(others))
        for label, y, colour in zip(labels, figures, PALETTE, strict=False)
    ]
    is_wide = x[0] > 0 and x[-1] >= 20 * x[0]
    return [Chart("design-lines", title, across, "seconds", series, log_x=is_wide), statuses]
