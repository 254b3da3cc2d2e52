"""`report`, of a result or of its folder."""

import os
from pathlib import Path

from orchestrator.api.runs import Run
from orchestrator.api.studies import Study
from orchestrator.errors import InputError
from orchestrator.reports.writing import write_report
from orchestrator.storage.folders import fresh_folder


def report(folder: Run | Study | str | os.PathLike[str], *, figures: str | None = None) -> Path:
    """Write a page that works offline, report.html, in a run's or a study's folder.

    Args:
        folder: That folder, or the `Run` or `Study` itself. A result that has no folder is first
            saved in a new one under runs/ or studies/.
        figures: "png", "svg" or "pdf", to save each chart in report-figures/ as well.

    Returns:
        The page's path. None of the scenario's own code is run.

    Raises:
        InputError: The folder holds no result, or a report.html that is not as we wrote it.

    Examples:
        >>> result = run(None, {"platoon.followers": 1}, engine="inline", out="first")
        >>> report(result).as_posix()
        'first/report.html'
    """
    if isinstance(folder, Run | Study):
        parent, name = ("runs", "run") if isinstance(folder, Run) else ("studies", "study")
        folder = folder.save(folder.folder or fresh_folder(parent, name))
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"a report is of a run or a study, and not of a {type(folder).__name__}.")
    return write_report(Path(folder), figures)
