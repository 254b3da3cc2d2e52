"""A study in the test's own process: quick, and with no fork beside the threads of other tests."""

import json
from pathlib import Path
from unittest.mock import patch

from orchestrator.progress import unwatched
from orchestrator.studies import batch
from orchestrator.studies.design import design_study
from orchestrator.studies.execute import StudyOptions, execute


def study_here(design_arguments, out, progress=unwatched, **options):
    """Returns what study.json then holds."""
    for cache in batch._scenario_in, batch._prepare:  # a worker sees each folder in one state only
        cache.cache_clear()
    with patch("orchestrator.studies.execute.in_workers", lambda work, tasks, *_: map(work, tasks)):
        execute(design_study(*design_arguments), Path(out), StudyOptions(**options), progress)
    return json.loads(Path(out, "study.json").read_text())
