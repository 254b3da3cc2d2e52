"""Cuts the runs that a study still lacks into batches."""

from collections import deque
from pathlib import Path

from nodes.lanes import LANES
from orchestrator.planning.populations import is_population
from orchestrator.scenario.topology import has_user_code
from orchestrator.studies.batch import Batch, batch_size
from orchestrator.studies.design import StudyDesign
from orchestrator.studies.originals import try_originals
from orchestrator.studies.store import StudyFolder


class Backlog:
    """The runs that have not been handed out yet, case by case. It is true while there are any.

    Raises InputError if the copy of a case's code would not do what its original does.
    """

    full_batches = 0.0
    """How many batches the runs make if each batch just fills the processor's vector lanes."""

    def __init__(self, design: StudyDesign, store: StudyFolder) -> None:
        self._cases: deque[tuple[Batch, int]] = deque()
        for index, (case, done) in enumerate(zip(design.cases, store.done, strict=True)):
            if runs := range(case.scenario.run + done, case.scenario.run + design.runs):
                whole = Batch(index, store.case_folder(index), runs)
                self._cases.append((whole, batch_size(case.scenario)))
                is_one_by_one = is_population(case.scenario) or has_user_code(
                    case.scenario, except_kind="c"
                )
                self.full_batches += len(runs) / (1 if is_one_by_one else LANES)
        self.runs = sum(len(whole.runs) for whole, _ in self._cases)
        """How many runs were missing at the start."""
        self.folders = {whole.case: whole.folder for whole, _ in self._cases}
        """The folders of the cases that lacked runs."""
        try_originals(design.cases[index].scenario for index in self.folders)

    def __bool__(self) -> bool:
        return bool(self._cases)

    @property
    def next_folder(self) -> Path:
        """The folder of the case from which the next batch will come."""
        return self._cases[0][0].folder

    def take(self, least_batches: int, size_factor: int = 1, /) -> Batch:
        """The next batch, small enough for the whole backlog to make `least_batches` of them.

        It is at most `size_factor` times the usual size.
        """
        whole, usual = self._cases.popleft()
        size = max(1, min(size_factor * usual, self.runs // least_batches))
        size -= size % LANES if size > LANES else 0
        if len(whole.runs) > size:
            self._cases.appendleft((Batch(whole.case, whole.folder, whole.runs[size:]), usual))
        return Batch(whole.case, whole.folder, whole.runs[:size])
