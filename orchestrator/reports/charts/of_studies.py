"""The charts of a study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orchestrator.reports.charts.spec import PALETTE, Chart, Map, Series, string_series
from orchestrator.reports.study_wording import label, worst_case, worst_gain
from orchestrator.studies.result import CaseResult, Study
from orchestrator.studies.statistics import PairResult

SQUARED = "mean squared gain"


def gain_series(
    name: str, x: Sequence[float], pairs: Sequence[PairResult], colour: str, squared: bool = True
) -> Series:
    means = [pair.mean_squared_gain if squared else pair.mean_gain for pair in pairs]
    spans = [(p.interval if squared else p.gain_interval) or (np.nan, np.nan) for p in pairs]
    low, high = np.array(spans).reshape(-1, 2).T
    y = np.array(means, float)
    return Series(name, np.array(x, float), y, colour, "marked", (low, high), bool(name))


def gains_by_pair(title: str, cases: dict[str, CaseResult], squared: bool = True) -> Chart:
    series = [
        gain_series(name, [pair.vehicle for pair in case.pairs], case.pairs, colour, squared)
        for (name, case), colour in zip(cases.items(), PALETTE, strict=False)
    ]
    caption = "Each vehicle against the car ahead. The bars hold together with 95% confidence."
    y_label = SQUARED if squared else "mean gain"
    return Chart("gain", title, "vehicle", y_label, series, caption, level=1, whole_x=True)


def mean_spacing_error(title: str, case: CaseResult) -> Chart:
    series = string_series(case.time, case.mean_spacing_error, first=1)
    last = case.scenario.platoon.followers
    return Chart("spacing-error", title, "time (s)", "mean error (m)", series, last_vehicle=last)


def study_charts(study: Study) -> Iterator[Chart | Map]:
    cases = [case for case in study.cases if case.worst_pair]
    if not cases:
        return
    vary = study.summary["vary"]
    if len(vary) == 2:
        yield _stability_map(study)
    elif len(vary) == 1 and _are_numbers(*vary.values()):
        yield _sweep(next(iter(vary)), cases)
    shown = _spread(cases)
    title = "Gain by pair" + (f": {len(shown)} of the cases" if len(shown) < len(cases) else "")
    yield gains_by_pair(title, {label(case): case for case in shown})
    yield _gain_against_rate(cases)
    worst = worst_case(study)
    yield mean_spacing_error("Mean spacing error" + (", worst case" if vary else ""), worst)


def _spread(cases: list[CaseResult]) -> list[CaseResult]:
    """As many as there are colours, from the best to the worst."""
    if len(cases) <= len(PALETTE):
        return cases
    ranked = sorted(cases, key=worst_gain)
    return [ranked[round(k)] for k in np.linspace(0, len(ranked) - 1, 5)]


def _worst_pairs(cases: Sequence[CaseResult]) -> list[PairResult]:
    return [case.worst_pair for case in cases if case.worst_pair]


def _sweep(key: str, cases: list[CaseResult]) -> Chart:
    cases = sorted(cases, key=lambda case: case.settings[key])
    x = [case.settings[key] for case in cases]
    series = [gain_series("", x, _worst_pairs(cases), PALETTE[0])]
    log_x = x[0] > 0 and x[-1] >= 20 * x[0]
    return Chart("sweep", "Worst pair's gain", key, SQUARED, series, level=1, log_x=log_x)


def _gain_against_rate(cases: list[CaseResult]) -> Chart:
    series = []
    for verdict, colour in (("stable", 0), ("undecided", -1), ("unstable", 1)):
        if alike := [case for case in cases if case.verdict == verdict]:
            rates = [case.packet_rate for case in alike]
            line = gain_series(verdict, rates, _worst_pairs(alike), PALETTE[colour])
            series.append(replace(line, style="points"))
    caption = "Each point is the worst pair of one case. Down and to the left is better."
    x_label = "packets per second on a link"
    return Chart("rate", "Gain against packet rate", x_label, SQUARED, series, caption, level=1)


def _are_numbers(values: list[Any]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _ascending(values: list[Any]) -> list[int]:
    """The places of numbers from the least up, and of anything else as given."""
    places = list(range(len(values)))
    return sorted(places, key=values.__getitem__) if _are_numbers(values) else places


def _stability_map(study: Study) -> Map:
    (y_key, rows), (x_key, columns) = study.summary["vary"].items()
    down, across = _ascending(rows), _ascending(columns)
    grid = [[study.cases[y * len(columns) + x] for x in across] for y in down]

    def figure(case: CaseResult) -> str:
        legible = case.worst_pair and len(columns) <= 8 and len(rows) <= 16
        return f"{worst_gain(case):.3f}" if legible else ""

    return Map(
        "map",
        "Stability map",
        x_key,
        y_key,
        [str(columns[x]) for x in across],
        [str(rows[y]) for y in down],
        [[case.verdict for case in row] for row in grid],
        [list(map(figure, row)) for row in grid],
        "Each cell is one case, with its worst pair's mean squared gain.",
    )
