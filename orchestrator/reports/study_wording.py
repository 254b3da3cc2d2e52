"""A study's results in words and tables, for the terminal and the report."""

from collections import Counter
from dataclasses import asdict
from typing import Any

from orchestrator.reports.tables import Columns, tabulate
from orchestrator.studies.result import CaseResult, Study

_GAINS: Columns = {
    "mean_gain": ("mean\ngain", ".4f"),
    "mean_squared_gain": ("mean squared\ngain", ".4f"),
    "interval": ("95% interval\nof that", ".4f"),
}
_OTHERS: Columns = {
    "min_gap": ("least\ngap (m)", ".2f"),
    "collisions": ("runs that\ncollide", "d"),
    "packet_rate": ("packets\nper s", ".1f"),
}
_MEANINGS = {
    "stable": "Stable: every pair's mean squared gain is at most 1, with 95% confidence.",
    "unstable": "Unstable: a pair's mean squared gain is above 1, with 95% confidence.",
    "undecided": "Undecided: the intervals do not settle whether a gain is above 1. Try more runs.",
}


def label(case: CaseResult) -> str:
    return ", ".join(f"{key} = {value}" for key, value in case.settings.items())


def table(study: Study) -> tuple[list[str], list[list[str]]]:
    """A row for each pair of a lone case, or else for each case, with its worst pair's gains."""
    if len(study.cases) == 1:
        columns = {"vehicle": ("vehicle", "d"), **_GAINS, **_OTHERS}
        return tabulate(columns, map(asdict, study.cases[0].pairs))
    keys = {f"={key}": (key.replace(".", ".\n"), "") for key in study.summary["vary"]}
    gains = {key: column for key, column in _GAINS.items() if key != "mean_gain"}
    columns = {"case": ("case", "d"), **keys, "verdict": ("verdict", ""), **gains, **_OTHERS}
    return tabulate(columns, (_case_row(n + 1, case) for n, case in enumerate(study.cases)))


def _case_row(number: int, case: CaseResult) -> dict[str, Any]:
    row: dict[str, Any] = {f"={key}": str(value) for key, value in case.settings.items()}
    row |= {key: getattr(case.worst_pair, key, None) for key in _GAINS}
    return row | {key: getattr(case, key) for key in ("verdict", *_OTHERS)} | {"case": number}


def worst_gain(case: CaseResult) -> float:
    return getattr(case.worst_pair, "mean_squared_gain", 0)


def worst_case(study: Study) -> CaseResult:
    return max(study.cases, key=worst_gain)


def conclusion(study: Study) -> str:
    worst = worst_case(study)
    if worst.worst_pair is None:
        return "Undecided: no finished run had a disturbance that could grow."
    if len(study.cases) == 1:
        return _MEANINGS[worst.verdict]
    counts = Counter(case.verdict for case in study.cases)
    shares = ", ".join(f"{counts[verdict]} {verdict}" for verdict in _MEANINGS if counts[verdict])
    return (
        f"{len(study.cases)} cases ({shares}): the worst is {label(worst)}, with a mean squared "
        f"gain of {worst_gain(worst):.4f} at vehicle {worst.worst_pair.vehicle}."
    )
