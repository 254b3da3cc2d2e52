"""`report`: writes the page, and its figures as files."""

import os
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.reports.of_runs import run_page
from orchestrator.reports.of_studies import study_page
from orchestrator.storage.folders import writing
from orchestrator.storage.layout import FIGURES, REPORT, SUMMARY
from orchestrator.studies.store import STUDY

_OUR_MARK = b'<meta name="generator" content="platoon-cosim">'


def report(folder: str | os.PathLike[str], *, figures: str | None = None) -> Path:
    """Write report.html in a run's or a study's folder, and return its path.

    `figures` is "png", "svg" or "pdf", to save each chart as well. No trigger code is run.
    """
    folder = Path(folder)
    path = folder / REPORT
    if not ((folder / STUDY).exists() or (folder / SUMMARY).exists()):
        raise InputError(f"{folder} is not the folder of a run or a study. Give one that is.")
    if path.exists() and _OUR_MARK not in path.read_bytes()[:1000]:
        raise InputError(f"{path} exists, and is not an earlier report. Move it away.")
    page = study_page(folder) if (folder / STUDY).exists() else run_page(folder)
    if figures:
        from orchestrator.reports.charts.static import check_format, save_figure

        check_format(figures)
        (folder / FIGURES).mkdir(exist_ok=True)
        for chart in page.charts:
            save_figure([[chart]], folder / FIGURES / f"{chart.name}.{figures.lower()}")
    with writing(path) as partial:
        partial.write_text(page.html(), encoding="utf-8", errors="replace")
    return path
