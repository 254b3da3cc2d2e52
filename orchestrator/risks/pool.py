"""Hands the `tasks` of an estimate to a study's workers, on this machine or on a Dask cluster."""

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
from orchestrator.risks.sampler import EstimateSettings, Sampler
from orchestrator.risks.simulator import FailedRunError, Simulator
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_user_code
from orchestrator.studies.batch import Batch, BatchResult, run_batch
from orchestrator.studies.execute import StudyOptions
from orchestrator.studies.sharing import Backlog

if TYPE_CHECKING:
    from orchestrator.planning.radio.road import Road

Result = TypeVar("Result")

_of_thread = threading.local()


class Pool:
    """Workers for the scenario saved in `folder`. No way of sharing the work changes a result."""

    def __init__(
        self, scenario: Scenario, folder: Path, options: StudyOptions, stack: ExitStack
    ) -> None:
        self._scenario, self._folder, self._options, self._stack = scenario, folder, options, stack
        self._run_batches: Callable[[list[Batch]], Iterator[BatchResult]] | None = None
        if options.is_on_cluster:
            from orchestrator.studies.cluster import connect

            if options.workers:
                tell("--workers has no effect: the cluster's own workers make the runs.")
            cluster = stack.enter_context(connect(options.scheduler))
            self._run_batches = lambda batches: (
                it for some in cluster(_Tasks(batches)) for it in some
            )

    def prepare(self, simulator: Simulator) -> None:
        """Start this machine's workers if need be, after loading the code that they share."""
        if self._run_batches:
            return
        count = min(int(self._options.workers or usable_cores()), most_workers())
        if count == 1 and not has_user_code(self._scenario):
            self._run_batches = partial(map, run_batch)
            return
        simulator.warm_up()
        timeout = self._scenario.clock.timeout * max(1, count // usable_cores())
        # A second task could fill a worker's pipe while that worker waits to send its answer.
        self._run_batches = self._stack.enter_context(
            Workers(run_batch, count, timeout, depth=1)
        ).map

    def map(self, sampler: Sampler, tasks: Sequence[Callable[[Simulator], Result]]) -> list[Result]:
        """Each task's result, in order."""
        assert self._run_batches
        works = (partial(_work, sampler.settings, sampler.plan.road, task) for task in tasks)
        batches = [Batch(0, self._folder, range(0), work) for work in works]
        results: list[Any] = []
        for outcome in self._run_batches(batches):
            results += outcome.results
            if isinstance(results[-1], FailedRunError):
                raise results[-1]
        return results


@contextmanager
def open_pool(scenario: Scenario, folder: Path, options: StudyOptions) -> Iterator[Pool]:
    """A pool that is closed on leaving the block. It may fork: see `call_fork_safe`."""
    with ExitStack() as stack:
        yield Pool(scenario, folder, options, stack)


class _Tasks(Backlog):
    """A backlog whose batches are handed out as they are."""

    def __init__(self, batches: list[Batch]) -> None:
        self._batches, self.folders = deque(batches), {0: batches[0].folder}

    def __bool__(self) -> bool:
        return bool(self._batches)

    def take(self, least_batches: int, size_factor: int = 1) -> Batch:
        return self._batches.popleft()


def _work(
    settings: EstimateSettings, road: "Road | None", task: Callable[[Simulator], Any], folder: Path
) -> Any:
    if getattr(_of_thread, "key", None) != (folder, settings):
        sampler = Sampler(settings.apply_to(load_scenario(folder)), settings, road)
        _of_thread.simulator, _of_thread.key = Simulator(sampler), (folder, settings)
    try:
        return task(_of_thread.simulator)
    except FailedRunError as error:  # of an error that is raised, only the message comes back
        return error
