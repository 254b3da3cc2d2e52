"""Writes report.html in a result's folder, and on request its charts as files."""

from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.progress import tell
from orchestrator.reports.of_runs import run_page
from orchestrator.reports.of_studies import study_page
from orchestrator.reports.page import Page
from orchestrator.runs.saved import read_summary
from orchestrator.storage.layout import (
    CALIBRATION,
    FIGURES,
    MEASUREMENT,
    REPORT,
    RISK,
    STUDY,
    SUMMARY,
)
from orchestrator.storage.results import ResultFolder
from orchestrator.studies.store import read_study


def write_report(folder: Path, figures: str | None = None) -> Path:
    """Write the report, and return its path. `figures` is a format for chart files, if any."""
    if figures:
        from orchestrator.reports.charts.static import check_format, save_figure

        check_format(str(figures))
    result = _open(folder)
    if result.is_user_file(REPORT):
        raise InputError(
            f"{result.path / REPORT} is not an earlier report, or has been edited. Move it away."
        )
    page = _page(result)
    for chart in page.charts if figures else ():
        if result.is_user_file(name := f"{FIGURES}/{chart.name}.{str(figures).lower()}"):
            tell(f"{result.path / name} is not as we drew it, so it is kept, and not drawn again.")
            continue
        with result.writing(name) as partial:
            save_figure([[chart]], partial)
    result.write_files({REPORT: page.html().encode(errors="replace")})
    return result.path / REPORT


def _page(result: ResultFolder) -> Page:
    if result.existing_summary in (SUMMARY, STUDY):
        return (
            study_page(result.path) if result.existing_summary == STUDY else run_page(result.path)
        )
    if result.existing_summary == RISK:
        from orchestrator.reports.of_risks import risk_page

        return risk_page(result.path)
    from orchestrator.reports import of_field  # which imports much of SciPy

    is_measured = result.existing_summary == MEASUREMENT
    return (of_field.measurement_page if is_measured else of_field.calibration_page)(result.path)


def _open(path: Path) -> ResultFolder:
    for summary_name in (SUMMARY, STUDY, RISK, MEASUREMENT, CALIBRATION):
        if (folder := ResultFolder(path, summary_name)).existing_summary == summary_name:
            return folder
    for summary_name, read in ((SUMMARY, read_summary), (STUDY, read_study)):
        if (path / summary_name).exists():
            read(path)  # which says what is wrong with it
    raise InputError(f"{path} is not the folder of a result. Give one that is.")
