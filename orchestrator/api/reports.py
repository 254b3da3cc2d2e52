"""The exported function `report`, which writes the HTML report of a result or of its folder."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.api.runs import Run
from orchestrator.api.studies import Study
from orchestrator.errors import InputError
from orchestrator.reports.writing import write_report
from orchestrator.storage.folders import fresh_folder

if TYPE_CHECKING:
    from orchestrator.api.field import FieldFindings


def report(
    folder: "Run | Study | FieldFindings | str | os.PathLike[str]", *, figures: str | None = None
) -> Path:
    """Write a page that works offline, report.html, in a result's folder.

    Args:
        folder: That folder, or the `Run`, `Study`, `Measurement` or `Calibration` itself. A
            result that has no folder is first saved in a new one, under runs/, studies/ and so on.
        figures: "png", "svg" or "pdf", to save each chart in report-figures/ as well.

    Returns:
        The page's path. None of the scenario's own code is run.

    Raises:
        InputError: The folder holds no result, or a report.html that you wrote or edited.

    Examples:
        >>> result = run(None, {"platoon.followers": 1}, engine="inline", out="first")
        >>> report(result).as_posix()
        'first/report.html'
    """
    from orchestrator.api.field import FieldFindings

    if isinstance(folder, Run | Study | FieldFindings):
        name = type(folder).__name__.lower()
        parent = "studies" if isinstance(folder, Study) else f"{name}s"
        folder = folder.save(folder.folder or fresh_folder(parent, name))
    if not isinstance(folder, str | os.PathLike):
        raise InputError(
            f"a report is of a result, such as a run, and not of a {type(folder).__name__}."
        )
    return write_report(Path(folder), figures)
