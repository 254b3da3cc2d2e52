"""Writes a result's page, and its figures as files."""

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
    """Returns the page's path. `figures` is the format in which to save each chart as well."""
    if figures:
        from orchestrator.reports.charts.static import check_format, save_figure

        check_format(str(figures))
    home = _open(folder)
    if home.is_users(REPORT):
        raise InputError(
            f"{home.path / REPORT} is not an earlier report, or has been edited. Move it away."
        )
    page = _page(home)
    for chart in page.charts if figures else ():
        if home.is_users(name := f"{FIGURES}/{chart.name}.{str(figures).lower()}"):
            tell(f"{home.path / name} is not as we drew it, so it is kept, and not drawn again.")
            continue
        with home.writing(name) as partial:
            save_figure([[chart]], partial)
    home.write_files({REPORT: page.html().encode(errors="replace")})
    return home.path / REPORT


def _page(home: ResultFolder) -> Page:
    if home.holds in (SUMMARY, STUDY):
        return study_page(home.path) if home.holds == STUDY else run_page(home.path)
    if home.holds == RISK:
        from orchestrator.reports.of_risks import risk_page

        return risk_page(home.path)
    from orchestrator.reports import of_field  # which imports much of SciPy

    is_measured = home.holds == MEASUREMENT
    return (of_field.measurement_page if is_measured else of_field.calibration_page)(home.path)


def _open(path: Path) -> ResultFolder:
    for marker in (SUMMARY, STUDY, RISK, MEASUREMENT, CALIBRATION):
        if (folder := ResultFolder(path, marker)).holds == marker:
            return folder
    for marker, read in ((SUMMARY, read_summary), (STUDY, read_study)):
        if (path / marker).exists():
            read(path)  # which says what is wrong with it
    raise InputError(f"{path} is not the folder of a run or a study. Give one that is.")
