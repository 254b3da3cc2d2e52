"""Hands tasks to a study's workers, on this machine or on a Dask cluster."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from nodes.system.resources import most_workers, usable_cores
from orchestrator.engines.workers import Workers
from orchestrator.progress import tell
from orchestrator.risks.chances import Chances, Variant
from orchestrator.risks.simulator import Simulator
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario, has_user_code
from orchestrator.studies.batch import Batch, Outcome, run_batch
from orchestrator.studies.execute import StudyOptions
from orchestrator.studies.sharing import Backlog

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road

Result = TypeVar("Result")

_of_thread = threading.local()


class Pool:
    """For the scenario that is saved in `folder`. No way of sharing the work changes a result."""

    def __init__(
        self, scenario: Scenario, folder: Path, options: StudyOptions, stack: ExitStack
    ) -> None:
        self._scenario, self._folder, self._options, self._stack = scenario, folder, options, stack
        self._do: Callable[[list[Batch]], Iterator[Outcome]] | None = None
        if options.is_on_cluster:
            from orchestrator.studies.cluster import connect

            if options.workers:
                tell("--workers has no effect: the cluster's own workers make the runs.")
            cluster = stack.enter_context(connect(options.scheduler))
            self._do = lambda batches: (it for some in cluster(_Tasks(batches)) for it in some)

    def prepare(self, simulator: Simulator) -> None:
        """Start this machine's workers, unless they run, once their machine code is loaded."""
        if self._do:
            return
        count = min(int(self._options.workers or usable_cores()), most_workers())
        if count == 1 and not has_user_code(self._scenario):
            self._do = partial(map, run_batch)
            return
        simulator.warm_up()
        timeout = self._scenario.clock.timeout * max(1, count // usable_cores())
        # A second task could fill a worker's pipe while that worker waits to send its answer.
        self._do = self._stack.enter_context(Workers(run_batch, count, timeout, depth=1)).map

    def map(self, chances: Chances, tasks: Sequence[Callable[[Simulator], Result]]) -> list[Result]:
        """Each task's result, in order."""
        assert self._do
        works = (partial(_work, chances.variant, chances.plan.road, task) for task in tasks)
        batches = [Batch(0, self._folder, range(0), work) for work in works]
        return [outcome.results[0] for outcome in self._do(batches)]  # type: ignore[misc]


@contextmanager
def open_pool(scenario: Scenario, folder: Path, options: StudyOptions) -> Iterator[Pool]:
    """This may fork: see `call_fork_safe`."""
    with ExitStack() as stack:
        yield Pool(scenario, folder, options, stack)


class _Tasks(Backlog):
    """Batches that are already cut."""

    def __init__(self, batches: list[Batch]) -> None:
        self._batches, self.folders = deque(batches), {0: batches[0].folder}

    def __bool__(self) -> bool:
        return bool(self._batches)

    def take(self, shares: int, stretch: int = 1) -> Batch:
        return self._batches.popleft()


def _work(
    variant: Variant, road: "Road | None", task: Callable[[Simulator], Any], folder: Path
) -> Any:
    if getattr(_of_thread, "question", None) != (folder, variant):
        chances = Chances(variant.of(load_scenario(folder)), variant, road)
        _of_thread.simulator, _of_thread.question = Simulator(chances), (folder, variant)
    return task(_of_thread.simulator)
