"""Puts a study's study.json into a table: of its cases, or of the pairs of its only case."""

from typing import Any

from orchestrator.growth import SIGNALS, gain_counts
from orchestrator.wording.common import Summary
from orchestrator.wording.of_studies import colliding_runs, deciding_gain, growth_of, outcome, shown
from orchestrator.wording.tables import (
    TextTable,
    hide_gains_without_braking,
    measure_columns,
    tabulate,
)

_INTERVAL = "95% CI", ".4f"
_SHORT = {
    "chi": "χ",
    "acceleration": "accel.",
    "spacing_error": "spacing",
    "chi_over_run": "χ (run)",
}
_COUNTS = {"collided": ("runs\nthat\ncollide", "d"), "packet_rate": ("packets\nper s", ".1f")}
_GAP_TO_REST = "least\ngap to\nrest (m)", ".2f"


def table_of_study(summary: Summary) -> TextTable:
    """A row for each case with its deciding gain or, if there is only one case, for each pair."""
    cases = summary["cases"]
    if len(cases) == 1:
        return _table_of_pairs(cases[0])
    keys = {f"={key}": (key.replace(".", ".\n"), "") for key in summary["vary"]}
    columns = {
        "case": ("case", "d"),
        **keys,
        "verdict": ("verdict", ""),
        "decided_by": ("deciding\nsignal,\nvehicle", ""),
        "mean": ("mean\nsquared\ngain", ".4f"),
        "mean_head_to_tail_gain": ("head-\nto-tail\ngain", ".3f"),
        "interval": ("95% CI of\nsquared gain", ".4f"),
        "min_gap": measure_columns()["min_gap"],
        **_COUNTS,
        **{name: (f"largest\nin {_SHORT[name]}", ".4f") for name in list(SIGNALS)[:3]},
        **measure_columns(),
    }
    rows = [_row_of_case(number, case) for number, case in enumerate(cases, 1)]
    if any(map(_collides_late, cases)):
        columns["min_gap"] = _GAP_TO_REST
        for row, case in zip(rows, cases, strict=True):
            row["min_gap"] = min(_gaps_to_rest(case), default=row["min_gap"])
    return tabulate(columns, rows, essential_columns=len(keys) + 5)


def _collides_late(case: Summary) -> bool:
    """Whether a pair collided after the end of a run, which the least gap within it cannot show."""
    return bool(_gaps_to_rest(case)) and any(it.get("late_collisions") for it in case["pairs"])


def _gaps_to_rest(case: Summary) -> list[float]:
    return [gap for gap in case.get("extremes", {}).get("min_gap", [])[1:] if gap is not None]


def _mean_cell(pair: Summary, signal: str) -> float | str | None:
    """A pair's mean squared gain, in brackets if it does not count."""
    mean: float | None = pair.get(SIGNALS[signal].mean)
    return mean if mean is None or gain_counts(pair, signal, mean) else f"({mean:.4f})"


def _row_of_case(number: int, case: Summary) -> dict[str, Any]:
    row: dict[str, Any] = {f"={key}": shown(value) for key, value in case["settings"].items()}
    for name, signal in SIGNALS.items():
        if known := {pair[signal.mean]: pair for pair in case["pairs"] if pair.get(signal.mean)}:
            row[name] = _mean_cell(known[max(known)], name)
    if gain := deciding_gain(case):
        pair = case["pairs"][gain.vehicle - 1]
        mean, interval = _mean_cell(pair, gain.signal), pair.get(SIGNALS[gain.signal].interval)
        decided_by = f"{_SHORT[gain.signal]}, {gain.vehicle}"
        row |= {"decided_by": decided_by, "mean": mean, "interval": interval}
    verdicts = dict.fromkeys([outcome(case), *["unstable"] * (growth_of(case) == "unstable")])
    counts = {"case": number, "verdict": ", ".join(verdicts), "collided": colliding_runs(case)}
    return {**case, **row, **counts}


def _table_of_pairs(case: Summary) -> TextTable:
    """A row for each pair. The deciding signal's column comes first, with its interval."""
    rows = [dict(pair, collided=colliding_runs(pair)) for pair in case["pairs"]]
    for row in rows:
        row |= {signal.mean: _mean_cell(row, name) for name, signal in SIGNALS.items()}
    hide_gains_without_braking(rows, "mean_braking_gain")
    means = {
        name: {signal.mean: (f"mean\nsquared\ngain in\n{_SHORT[name]}", ".4f")}
        for name, signal in SIGNALS.items()
    }
    first = gain.signal if (gain := deciding_gain(case)) else "acceleration"
    columns = {"vehicle": ("vehicle", "d"), **means[first], SIGNALS[first].interval: _INTERVAL}
    columns |= means["acceleration"] | means["chi"] | means["spacing_error"]
    columns |= {"min_gap": measure_columns()["min_gap"], **_COUNTS, **measure_columns()}
    columns["packet_rate"] = "packets\nper s of\ncar ahead", ".1f"
    columns |= means["chi_over_run"] | {"mean_braking_gain": ("peak\nbraking\ngain", ".3f")}
    for name, signal in SIGNALS.items():
        columns.setdefault(signal.interval, (f"95% CI\nin {_SHORT[name]}", ".4f"))
    if _collides_late(case):
        columns["min_gap"] = _GAP_TO_REST
        for row in rows:
            row["min_gap"] = case["extremes"]["min_gap"][row["vehicle"]]
    return tabulate(columns, rows, essential_columns=4)
