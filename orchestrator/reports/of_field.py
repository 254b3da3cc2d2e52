"""Builds the report pages of `platoon measure` and `platoon calibrate`."""

import json
from pathlib import Path

from orchestrator.field.saved import read_result
from orchestrator.reports.charts.of_field import calibration_charts, measurement_charts
from orchestrator.reports.page import Page, cards_of
from orchestrator.scenario.files import SCENARIO_FILE
from orchestrator.storage.layout import CALIBRATION, MEASUREMENT
from orchestrator.wording.of_field import (
    table_of_measurement,
    table_of_parameters,
    table_of_validation,
    text_of_calibration,
    text_of_measurement,
    what_was_read,
)


def measurement_page(folder: Path) -> Page:
    """The report of the measurement in this folder."""
    result = read_result(folder, MEASUREMENT)
    summary = result.summary
    subtitle = f"{len(summary['vehicles'])} recorded vehicles for {summary['duration']:g} s."
    page = Page(folder.resolve().name, subtitle)
    page.findings(cards_of(text_of_measurement(summary)))
    page.figures("Down the string", measurement_charts(result))
    page.table("Vehicles", table_of_measurement(summary))
    notes = [*what_was_read(summary), *summary["notes"]]
    page.inputs([], notes, "All figures", json.dumps(summary, indent=2, ensure_ascii=False))
    return page


def calibration_page(folder: Path) -> Page:
    """The report of the calibration in this folder."""
    result = read_result(folder, CALIBRATION)
    summary = result.summary
    subtitle = f"A model fitted to the first {summary['split']:g} s of {summary['duration']:g} s."
    page = Page(folder.resolve().name, subtitle)
    page.findings(cards_of(text_of_calibration(summary)))
    if "actuator" not in summary:
        page.table("RMS errors and gains, where it was not fitted", table_of_validation(summary))
    page.figures("Real against simulated", calibration_charts(result))
    page.table("Parameters, in SI units", table_of_parameters(summary, with_intervals=True))
    scenario = (folder / SCENARIO_FILE).read_text(encoding="utf-8", errors="replace")
    page.inputs([], [*what_was_read(summary), *summary["notes"]], "The scenario", scenario)
    return page
