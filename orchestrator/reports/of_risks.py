"""Builds the HTML report of `platoon risk`: its verdict, charts and tables."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.reports.charts.spec import PALETTE, Chart, Series
from orchestrator.reports.page import Card, Page, cards_of
from orchestrator.risks.execute import FORMAT_VERSION
from orchestrator.scenario.files import SCENARIO_FILE
from orchestrator.storage.folders import damaged, read_json
from orchestrator.storage.layout import RISK
from orchestrator.wording.common import ResultText, Summary
from orchestrator.wording.of_risks import burst_lengths, text_of_risk
from orchestrator.wording.risk_tables import table_of_drives, table_of_headways, table_of_risk

_FATES = {"arrived": "#b8c2cc", "late": PALETTE[4], "lost": PALETTE[1]}


def risk_page(folder: Path) -> Page:
    """The report of the estimate in this folder."""
    summary = read_json(folder / RISK, "risk", FORMAT_VERSION)
    try:
        return _page(folder, summary)
    except (KeyError, TypeError, ValueError):
        raise damaged(folder / RISK, "estimate") from None


def _page(folder: Path, summary: Summary) -> Page:
    cars, text = len(summary["pairs"]) + 1, text_of_risk(summary)
    headway = (
        f"a headway of {summary['headway']:g} s" if summary["headway"] else "their own headways"
    )
    subtitle = f"{cars} vehicles at {headway}; {summary['runs']:,} runs."
    page = Page(folder.resolve().name, subtitle)
    cards = cards_of(ResultText(text.statements, text.warnings))
    page.findings([*cards, Card("open", "What it rests on", text.remarks)])
    page.figures("Results", [*_by_headway(summary), *_packets(summary), *_by_pair(summary)])
    page.table("Pairs", table_of_risk(summary))
    if len(summary["headways"]) > 1:
        page.table("Headways", table_of_headways(summary))
    if len(summary.get("drives", ())) > 1:
        page.table("Drives", table_of_drives(summary))
    scenario = (folder / SCENARIO_FILE).read_text(encoding="utf-8", errors="replace")
    page.inputs(summary["inputs"], summary["notes"], "The scenario", scenario)
    return page


def _chances(label: str, key: str, answers: Sequence[Any], colour: str) -> list[Series]:
    """Chances, with their intervals, against `key`. Only what was established is drawn."""
    rows = [(it[key], it["probability"], *it["interval"]) for it in answers if it["probability"]]
    if not rows:
        return []
    x, y, low, high = np.array(rows).T
    return [Series(label, x, y, colour, "marked" if len(x) > 1 else "points", (low, high), True)]


def _by_headway(summary: Summary) -> Iterator[Chart]:
    series = _chances("as modelled", "headway", summary["headways"], PALETTE[0])
    if (bursts := summary["in_bursts"]) and summary["headway"]:
        label = f"in bursts of {burst_lengths(bursts)}"
        point = bursts | {"headway": summary["headway"]}
        series += _chances(label, "headway", [point], PALETTE[1])
    caption = "With 95% intervals."
    if summary["target"]:
        caption += " The dashed line is the target."
    if len(summary["headways"]) <= 1:
        caption += " `platoon risk` with --report or --target tries other headways too."
    if series:
        labels = "The chance against the headway", "headway (s)", "chance of a collision"
        yield Chart("headway", *labels, series, caption, summary["target"], log_y=True)


def _by_pair(summary: Summary) -> Iterator[Chart]:
    if len(summary["pairs"]) > 1 and (
        series := _chances("as modelled", "vehicle", summary["pairs"], PALETTE[0])
    ):
        labels = "The chance along the string", "vehicle", "chance of hitting the car ahead"
        caption = "With 95% intervals. A pair without an estimate has no point."
        yield Chart("pairs", *labels, series, caption, integer_x=True, log_y=True)


def _packets(summary: Summary) -> Iterator[Chart]:
    if not (collision := summary["collision"]) or not collision["links"]:
        return
    series, vehicle = [], collision["vehicle"]
    for fate, colour in _FATES.items():
        points = [
            (time, link["receiver"] - 0.25 * (link["sender"] < link["receiver"] - 1))
            for link in collision["links"]
            for time in link[fate]
        ]
        if points:
            x, y = np.array(points).T
            style: Any = "dots" if fate == "arrived" else "points"
            series.append(Series(fate, x, y, colour, style, in_legend=True))
    crash = np.array([collision["time"]]), np.array([float(vehicle)])
    series.append(Series("collision", *crash, PALETTE[6], "points", in_legend=True))
    caption = f"Each packet at the time it was sent, until vehicle {vehicle} hits the car ahead."
    labels = "The packets that lead to the likeliest collision", "time (s)", "receiving vehicle"
    yield Chart("packets", *labels, series, caption, integer_y=True)
