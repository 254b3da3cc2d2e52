"""The charts of a study: gains by pair and against one key, and a stability map of two keys.

χ is a controller's forcing signal. The deciding pair is the one whose gain decides the verdict.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.growth import SIGNALS
from orchestrator.reports.charts.spec import PALETTE, Chart, Series, VerdictMap, series_by_vehicle
from orchestrator.studies.saved import CaseResult, SavedStudy
from orchestrator.studies.statistics import Interval
from orchestrator.wording.of_studies import deciding_gain, label, outcome, severity, shown

SQUARED_GAIN = "mean squared gain"

_MEASURES = {
    "gain": ("mean_gain", "gain_interval", "mean gain"),
    "χ": ("mean_squared_gain", "interval", "mean squared χ gain, over the run"),
    "acceleration": ("mean_squared_acceleration_gain", "acceleration_interval", SQUARED_GAIN),
    "spacing-error": ("mean_squared_spacing_error_gain", "spacing_error_interval", SQUARED_GAIN),
    "braking": ("mean_braking_gain", "", "mean ratio of peak decelerations"),
}
"""By measure: the fields of a pair that hold its mean and its interval, and its axis label."""

Point = tuple[float, float | None, Interval | None]
"""An x value, with a mean and its confidence interval where those exist."""


def _series(name: str, points: Sequence[Point], colour: str) -> Series:
    x, y = np.array([point[:2] for point in points], float).reshape(-1, 2).T
    low, high = np.array([span or (np.nan, np.nan) for *_, span in points]).reshape(-1, 2).T
    bars = None if np.isnan(low).all() else (low, high)
    return Series(name, x, y, colour, "marked", bars, bool(name))


def _gain_chart(
    name: str, title: str, x_label: str, y_label: str, series: Sequence[Series], **options: Any
) -> Chart:
    """A chart with a line at a gain of 1. Its label says so if it cuts very long bars.

    With few runs, the interval of one skewed gain can be wide enough to hide all the others.
    """
    top = 2 * np.nanmax([1, *(y for line in series for y in line.y)])
    if any(line.interval and (line.interval[1] > top).any() for line in series):
        y_label += f" (bars cut at {top:.3g})"
        series = [
            replace(
                line, interval=line.interval and (line.interval[0], line.interval[1].clip(max=top))
            )
            for line in series
        ]
    return Chart(name, title, x_label, y_label, series, reference_y=1, **options)


def gains_by_pair(title: str, cases: dict[str, CaseResult], measure: str = "gain") -> Chart:
    """A chart with a line for each named case. `measure` is a key of `_MEASURES`."""
    mean, interval, y_label = _MEASURES[measure]
    series = [
        _series(
            name,
            [
                (pair.vehicle, getattr(pair, mean), getattr(pair, interval, None))
                for pair in case.pairs
            ],
            colour,
        )
        for (name, case), colour in zip(cases.items(), PALETTE, strict=False)
    ]
    ahead = "largest ahead in its row" if measure == "spacing-error" else "car ahead"
    caption = f"Each vehicle against the {ahead}"
    caption += ", to rest." if measure not in ("gain", "χ") else ", over the run."
    if any(line.interval for line in series):
        caption += " The bars hold together with 95% confidence."
    name = f"{measure}-gain" if measure not in ("gain", "χ") else "gain"
    return _gain_chart(name, title, "vehicle", y_label, series, caption=caption, integer_x=True)


def mean_spacing_error(title: str, case: CaseResult) -> Chart:
    """Each follower's spacing error over time, averaged over the case's runs."""
    series = series_by_vehicle(case.time, case.mean_spacing_error, first=1)
    last = case.scenario.platoon.followers
    return Chart("spacing-error", title, "time (s)", "mean error (m)", series, last_vehicle=last)


def study_charts(study: SavedStudy) -> Iterator[Chart | VerdictMap]:
    """The charts that suit the number and the kind of the study's varied keys."""
    cases = [case for case in study.cases if deciding_gain(case.summary)]
    if not cases:
        return
    vary = study.summary["vary"]
    if len(vary) == 2:
        yield _stability_map(study)
    elif len(vary) == 1 and _are_numbers(*vary.values()):
        yield from _charts_against_key(next(iter(vary)), cases)
    drawn = _cases_to_draw(cases)
    some = f": {len(drawn)} of the cases" if len(drawn) < len(cases) else ""
    titles = {
        "χ": "χ gain",
        "acceleration": "Acceleration gain",
        "spacing-error": "Spacing error gain",
        "braking": "Peak braking gain",
    }
    for measure, title in titles.items():
        chart = gains_by_pair(
            f"{title} by pair{some}", {label(case.summary): case for case in drawn}, measure
        )
        if known := [series for series in chart.series if np.isfinite(series.y).any()]:
            yield replace(chart, series=known)
    yield _gain_against_rate(cases)
    worst = max(study.cases, key=lambda case: severity(case.summary))
    if len(worst.time):
        yield mean_spacing_error("Mean spacing error" + (", worst case" if vary else ""), worst)


def _cases_to_draw(cases: list[CaseResult]) -> list[CaseResult]:
    """All the cases or, if there are more than colours, five from the best to the worst."""
    if len(cases) <= len(PALETTE):
        return cases
    ranked = sorted(cases, key=lambda case: severity(case.summary))
    return [ranked[round(k)] for k in np.linspace(0, len(ranked) - 1, 5)]


def _deciding_point(x: float, case: CaseResult) -> Point:
    gain = deciding_gain(case.summary)
    if gain is None:
        return x, None, None
    return x, gain.squared, getattr(case.pairs[gain.vehicle - 1], SIGNALS[gain.signal].interval)


def _charts_against_key(key: str, cases: list[CaseResult]) -> Iterator[Chart]:
    cases = sorted(cases, key=lambda case: case.settings[key])
    x = [case.settings[key] for case in cases]
    series = [_series("", list(map(_deciding_point, x, cases)), PALETTE[0])]
    log_x = x[0] > 0 and x[-1] >= 20 * x[0]
    yield _gain_chart("sweep", "The deciding pair's gain", key, SQUARED_GAIN, series, log_x=log_x)
    if not all(pair.alike for case in cases for pair in case.pairs):
        points = [
            (case.settings[key], case.mean_head_to_tail_gain, case.head_to_tail_interval)
            for case in cases
        ]
        series = [_series("", points, PALETTE[1])]
        caption = "The L2 norm of the last car's acceleration over the leader's."
        labels = "Head-to-tail gain", key, "mean gain"
        yield _gain_chart("head-to-tail", *labels, series, caption=caption, log_x=log_x)


def _gain_against_rate(cases: list[CaseResult]) -> Chart:
    series = []
    for verdict, colour in (("stable", 0), ("undecided", -1), ("unstable", 1), ("collided", 3)):
        if matching := [case for case in cases if outcome(case.summary) == verdict]:
            line = _series(
                verdict,
                [_deciding_point(case.packet_rate, case) for case in matching],
                PALETTE[colour],
            )
            series.append(replace(line, style="points"))
    caption = "Each point is the deciding pair of one case. Down and to the left is better."
    x_label = "packets per second on a link"
    return _gain_chart(
        "rate", "Gain against packet rate", x_label, SQUARED_GAIN, series, caption=caption
    )


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _ascending(values: list[Any]) -> list[int]:
    """The indices that sort the values if they are numbers, and else their own order."""
    indices = list(range(len(values)))
    return sorted(indices, key=values.__getitem__) if _are_numbers(values) else indices


def _stability_map(study: SavedStudy) -> VerdictMap:
    (y_key, rows), (x_key, columns) = study.summary["vary"].items()
    down, across = _ascending(rows), _ascending(columns)
    grid = [[study.cases[y * len(columns) + x] for x in across] for y in down]

    def cell_text(case: CaseResult) -> str:
        gain = deciding_gain(case.summary)
        return f"{gain.squared:.3f}" if gain and len(columns) <= 8 and len(rows) <= 16 else ""

    return VerdictMap(
        "map",
        "Stability map",
        x_key,
        y_key,
        [shown(columns[x]) for x in across],
        [shown(rows[y]) for y in down],
        [[outcome(case.summary) for case in row] for row in grid],
        [list(map(cell_text, row)) for row in grid],
        "Each cell is one case, with its deciding pair's mean squared gain.",
    )
