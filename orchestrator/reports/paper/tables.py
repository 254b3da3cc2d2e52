"""The paper's tables, with the computed values beside the printed ones.

γ is the L2 gain from a link's error, and d a packet's delay (docs/theory/paper.md). The paper's
delay test holds if E[tan γd] is within a threshold. It is applied at the γ that the paper prints,
and at the least γ that its LMI proves.
"""

from collections.abc import Iterator
from typing import Any

from orchestrator.reports.paper import printed

PaperTable = tuple[str, list[str], list[list[str]]]

_MODES = ("ideal-reset", "acknowledged", "broadcast")


def tables(summary: dict[str, Any]) -> Iterator[PaperTable]:
    """Each table's title, headings and rows, from the contents of paper.json."""
    laws = summary["laws"]
    tests_at = [laws[0]["at_printed_gamma"], laws[0]["at_proven_gamma"]]
    headings = [
        "delay law",
        "mean (ms)\nprinted / ours",
        f"E[tan γd] as printed\nthreshold {printed.THRESHOLD}",
        *(f"at γ = {at['gamma']:.5g}\nthreshold {at['threshold']:.4f}" for at in tests_at),
        "real-packet\ntest",
    ]
    for number, subject in ((1, "uniform delays"), (2, "other delay laws")):
        rows = [_test_row(law) for law in laws if law["printed"]["table"] == number]
        yield f"Table {number}: the delay test, for {subject}", headings, rows
    title = f"The least headway (s) that is certified, beside the paper's {printed.HEADWAY}"
    tests = ["any trigger\nideal-reset", "any trigger\nacknowledged", "exact\nperiodic broadcast"]
    yield title, ["delay law", *tests], list(map(_headway_row, laws))
    title = f"Largest mean pair gain over {summary['runs']} runs, and the verdict"
    yield title, ["delay law", "paper's finding", *_MODES], list(map(_finding_row, laws))


def _outcome(holds: bool) -> str:
    return "holds" if holds else "fails"


def _test_row(law: dict[str, Any]) -> list[str]:
    def computed(test: dict[str, Any]) -> str:
        if test["expected_tan"] is None:
            return "beyond the hard limit"
        return f"{test['expected_tan']:.4f} {_outcome(test['holds'])}"

    in_paper = law["printed"]
    return [
        in_paper["label"],
        f"{1000 * in_paper['mean_delay']:g} / {1000 * law['mean_delay']:.1f}",
        f"{in_paper['expected_tan']:g} {_outcome(in_paper['holds'])}",
        computed(law["at_printed_gamma"]),
        computed(law["at_proven_gamma"]),
        _outcome(law["real_packets_hold"]),
    ]


def _headway_row(law: dict[str, Any]) -> list[str]:
    def cell(least: float | None) -> str:
        return f"{least:.4f} {_outcome(least <= printed.HEADWAY)}" if least else "none"

    return [law["printed"]["label"], *map(cell, law["least_headways"].values())]


def _finding_row(law: dict[str, Any]) -> list[str]:
    cases = (law["modes"][mode] for mode in _MODES)
    cells = (f"{case['largest_mean_gain']:.4f} {case['verdict']:<9}" for case in cases)
    return [law["printed"]["label"], law["printed"]["finding"], *cells]


def as_markdown(summary: dict[str, Any]) -> str:
    """All the tables, for tables.md."""
    lines = []
    for title, headings, rows in tables(summary):
        head = [[heading.replace("\n", ", ") for heading in headings], ["---"] * len(headings)]
        lines += [f"## {title}", "", *(f"| {' | '.join(row)} |" for row in head + rows), ""]
    return "\n".join(lines)
