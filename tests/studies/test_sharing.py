"""How a study's runs are cut into tasks for a cluster."""

from itertools import chain
from pathlib import Path

import pytest

from orchestrator.storage.layout import STUDY
from orchestrator.storage.results import open_result
from orchestrator.studies.cluster import BATCHES_PER_TASK, tasks_for
from orchestrator.studies.design import design_study
from orchestrator.studies.sharing import Backlog
from orchestrator.studies.store import StudyFolder

SMALL = {"platoon.followers": 3, "duration": 8}
POPULATION = SMALL | {"platoon.headway": {"uniform": [0.8, 1.0]}}


@pytest.mark.parametrize(
    ("keys", "runs", "threads", "sizes"),
    [
        (SMALL, 5, 0, [5]),
        (SMALL, 203, 0, [8] * 25 + [3]),
        (SMALL, 1000, 16, [8] * 125),
        (SMALL, 200, 50, [4] * 50),
        (SMALL, 20, 50, [1] * 20),
        (SMALL, 4096, 2, [16] * 256),
        (POPULATION, 200, 2, [1] * 200),
    ],
)
def test_tasks_fill_the_lanes_unless_a_worker_would_be_idle(keys, runs, threads, sizes):
    design, batches = design_study(None, keys, runs, {}), []
    with open_result(Path("study"), STUDY) as folder:
        backlog = Backlog(design, StudyFolder(folder, design, force=False))
    while backlog:
        batches.append(backlog.take(tasks_for(backlog, threads), BATCHES_PER_TASK).runs)
    assert list(map(len, batches)) == sizes
    assert list(chain(*batches)) == list(range(runs))
