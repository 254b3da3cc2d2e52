"""`report`: writes the page, and its figures as files."""

import os
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.progress import tell
from orchestrator.reports.of_runs import run_page
from orchestrator.reports.of_studies import study_page
from orchestrator.runs.result import Run, read_summary
from orchestrator.storage.folders import fresh_folder
from orchestrator.storage.layout import FIGURES, REPORT, STUDY, SUMMARY
from orchestrator.storage.results import ResultFolder
from orchestrator.studies.result import Study
from orchestrator.studies.store import read_study


def report(folder: Run | Study | str | os.PathLike[str], *, figures: str | None = None) -> Path:
    """Write a page that works offline, report.html, in a run's or a study's folder.

    Args:
        folder: That folder, or the `Run` or `Study` itself. A result that has no folder is first
            saved in a new one under runs/ or studies/.
        figures: "png", "svg" or "pdf", to save each chart in report-figures/ as well.

    Returns:
        The page's path. No trigger code is run.

    Raises:
        InputError: The folder holds no result, or a report.html that is not as we wrote it.

    Example:
        >>> webbrowser.open(report(run("demo")).absolute().as_uri())
    """
    if figures:
        from orchestrator.reports.charts.static import check_format, save_figure

        check_format(str(figures))
    home = _open(_folder_of(folder))
    if home.is_users(REPORT):
        raise InputError(
            f"{home.path / REPORT} is not an earlier report, or has been edited. Move it away."
        )
    page = study_page(home.path) if home.holds == STUDY else run_page(home.path)
    for chart in page.charts if figures else ():
        if home.is_users(name := f"{FIGURES}/{chart.name}.{str(figures).lower()}"):
            tell(f"{home.path / name} is not as we drew it, so it is kept, and not drawn again.")
            continue
        with home.writing(name) as partial:
            save_figure([[chart]], partial)
    home.write_files({REPORT: page.html().encode(errors="replace")})
    return home.path / REPORT


def _folder_of(result: Run | Study | str | os.PathLike[str]) -> Path:
    if isinstance(result, Run | Study):
        parent, name = ("runs", "run") if isinstance(result, Run) else ("studies", "study")
        return result.save(result.folder or fresh_folder(parent, name))
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"a report is of a run or a study, and not of a {type(result).__name__}.")
    return Path(result)


def _open(path: Path) -> ResultFolder:
    for marker in (SUMMARY, STUDY):
        if (folder := ResultFolder(path, marker)).holds == marker:
            return folder
    for marker, read in ((SUMMARY, read_summary), (STUDY, read_study)):
        if (path / marker).exists():
            read(path)  # which says what is wrong with it
    raise InputError(f"{path} is not the folder of a run or a study. Give one that is.")
