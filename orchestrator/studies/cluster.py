"""Runs a study's batches as tasks on a Dask cluster. The cases' files travel as one more task."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import count, islice, takewhile
from typing import Any
from uuid import uuid4

from orchestrator.errors import InputError, RunError, explain
from orchestrator.progress import tell
from orchestrator.scenario.files import FileBundle, bundle
from orchestrator.scenario.loading import load_scenario
from orchestrator.studies.batch import Batch, BatchResult
from orchestrator.studies.remote import SOFTWARE_VERSIONS
from orchestrator.studies.sharing import Backlog

CONNECT_TIMEOUT = 10
POLL_INTERVAL = 1.0
"""The seconds between queries of the cluster's size."""
FEWEST_TASKS = 256
"""A study with enough runs is cut into this many, even for a cluster with no worker yet."""
TASKS_PER_THREAD = 4
BATCHES_PER_TASK = 4
"""A task has at most this many batches of the usual size. Each task costs the scheduler time."""
QUEUED_PER_THREAD = 32
"""An adaptive cluster grows only while its workers have more than some seconds of work waiting."""
MAX_RESULTS_PER_FETCH = 32
"""The most results that are fetched in one request."""

Mismatch = tuple[str, dict[str, str]]
"""A worker's name, and what it has in place of our `SOFTWARE_VERSIONS`."""


class OtherVersionError(InputError):
    """Dask workers that would give other results. `workers` maps each name to what it has."""

    def __init__(self, workers: dict[str, dict[str, str]]) -> None:
        super().__init__(workers)
        self.workers = workers

    def __str__(self) -> str:
        (name, theirs), *others = sorted(self.workers.items())
        differing = [part for part in theirs if theirs[part] != SOFTWARE_VERSIONS.get(part)]
        there, here = (
            " and ".join(f"{part} {side.get(part)}" for part in differing)
            for side in (theirs, SOFTWARE_VERSIONS)
        )
        also = ", ".join(name for name, _ in others[:5]) + (", …" if len(others) > 5 else "")
        return (
            f"the Dask worker {name} has {there}, and this machine has {here}. "
            + (f"Others that differ: {also}. " if others else "")
            + "Results could differ too. Install the same everywhere, and restart the workers."
        )


@contextmanager
def connect(scheduler: Any) -> Iterator[Callable[[Backlog], Any]]:
    """Connect to a scheduler, and yield a function that makes a backlog's runs there.

    `scheduler` is an address, a cluster or a Dask client. A caller's own client is left open.
    """
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    if not isinstance(scheduler, str | Client) and not hasattr(scheduler, "scheduler_address"):
        kind = type(scheduler).__name__
        raise InputError(f"scheduler must be an address, a Dask Client or a cluster, not a {kind}.")
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, Client):
            try:
                client = Client(scheduler, timeout=CONNECT_TIMEOUT, set_as_default=False)
            except (OSError, ValueError, TypeError, RuntimeError):
                raise InputError(
                    f"no Dask scheduler answers at {scheduler}. Start one with `dask scheduler`, "
                    "and give the address that it prints."
                ) from None
            stack.callback(client.close)
        yield ClusterPool(client).outcomes


def tasks_for(backlog: Backlog, threads: int) -> int:
    """The fewest tasks to cut a study into, for a cluster that now has this many threads.

    Tasks get enough runs to fill the vector lanes, unless that would leave a thread idle.
    """
    wanted = max(FEWEST_TASKS, TASKS_PER_THREAD * threads)
    return max(1, threads, min(wanted, int(backlog.full_batches)))


class ClusterPool:
    """Submits batches to a cluster, and fetches their outcomes.

    Dask repeats the tasks of a lost worker. Each worker's version is checked, even if it joins
    late.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._task = client, _portable_task()
        self._keys = ((name, n) for name in [f"platoon-runs-{uuid4().hex}"] for n in count())
        self._threads, self._queried_at, self._has_waited = 0, -POLL_INTERVAL, False
        with _cluster_failures():
            answers = client.run(self._task, None, None, on_error="ignore").values()
        if mismatches := dict(filter(None, answers)):
            raise OtherVersionError(mismatches)

    def outcomes(self, backlog: Backlog) -> Generator[list[BatchResult], None, None]:
        """The outcomes in order, as many at a time as are ready."""
        futures: deque[Any] = deque()
        with _cluster_failures():
            files = self._send_files(backlog)
        try:
            while backlog or futures:
                with _cluster_failures():
                    futures += self._top_up(backlog, files, len(futures))
                    ready = self._fetch(futures)
                if outcomes := list(
                    takewhile(lambda answer: isinstance(answer, BatchResult), ready)
                ):
                    yield outcomes
                if mismatches := dict(item for item in ready if not isinstance(item, BatchResult)):
                    raise OtherVersionError(mismatches)
        finally:
            with suppress(Exception):  # the caller's client lives on, and its cluster is now free
                self._client.cancel([*futures, files])

    def _top_up(self, backlog: Backlog, files: Any, under_way: int) -> list[Any]:
        """Submit more tasks if the queue has room, and return their futures."""
        if time.monotonic() > self._queried_at + POLL_INTERVAL:
            self._threads = sum(self._client.nthreads().values())
            self._queried_at = time.monotonic()
        room = FEWEST_TASKS + QUEUED_PER_THREAD * self._threads - under_way
        if under_way and room < MAX_RESULTS_PER_FETCH:  # each submission has a cost of its own
            return []
        tasks = tasks_for(backlog, self._threads)
        batches: list[Batch] = []
        while backlog and len(batches) < min(room, FEWEST_TASKS + self._threads):
            batches.append(backlog.take(tasks, BATCHES_PER_TASK))
        if not batches:
            return []
        keys = list(islice(self._keys, len(batches)))
        requests = list(map(pickle.dumps, batches))
        return list(self._client.map(self._task, requests, [files] * len(keys), key=keys))

    def _send_files(self, backlog: Backlog) -> Any:
        """Submit the files of all cases as one task, on which every batch depends.

        Dask queues only tasks with fewer than five dependencies. Unqueued, all tasks would be
        handed out at once, and each lost worker would count as a failure of them all.
        """
        distinct: dict[bytes, bytes] = {}  # a trace that the cases share is pickled once
        bundles: dict[int, FileBundle] = {}
        for case, folder in backlog.folders.items():
            files = bundle(load_scenario(folder)).items()
            bundles[case] = {name: distinct.setdefault(data, data) for name, data in files}
        return self._client.submit(partial(dict, bundles), key=f"platoon-files-{uuid4().hex}")

    def _fetch(self, futures: deque[Any]) -> list[Any]:
        """Take the answers that are ready from the front, after waiting a while for the first."""
        try:
            failure = futures[0].exception(timeout=2 * POLL_INTERVAL)
        except TimeoutError:
            if not self._has_waited and not self._client.nthreads():
                self._has_waited = True
                tell("The cluster has no workers. Waiting for some to join; Ctrl-C stops.")
            return []
        if failure:
            raise failure
        finished = takewhile(lambda future: future.status == "finished", islice(futures, 1, None))
        ready = 1 + len(list(islice(finished, MAX_RESULTS_PER_FETCH - 1)))
        taken = [futures.popleft() for _ in range(ready)]
        answers = list(self._client.gather(taken))
        for future in taken:
            future.release()  # a wait that timed out may hold it until garbage is next collected
        return answers


@contextmanager
def _cluster_failures() -> Iterator[None]:
    from concurrent.futures import CancelledError

    try:
        yield
    except (InputError, RunError, MemoryError) as error:
        raise explain(error) from None
    except (Exception, CancelledError) as error:
        raise RunError(f"the cluster failed: {type(error).__name__}: {error}") from None


def _portable_task() -> Callable[[bytes | None, Any], BatchResult | Mismatch | None]:
    """The function that a worker calls. It checks the worker's version, and then runs a batch.

    An inner function is pickled by value, so it runs even on a worker that lacks our code.
    """
    expected = dict(SOFTWARE_VERSIONS)

    def task(request: bytes | None, files: Any, dask_worker: Any = None) -> Any:
        import pickle

        from distributed import get_worker

        try:
            from orchestrator.studies import remote

            found = remote.SOFTWARE_VERSIONS
        except Exception as error:
            found = {"platoon-cosim": f"in another release or not at all ({error})"}
        if found != expected:
            worker = dask_worker or get_worker()
            is_named = worker.name not in (None, worker.address)
            return f"{worker.name} at {worker.address}" if is_named else worker.address, found
        batch = request and pickle.loads(request)
        return remote.run_remotely(batch, files[batch.case]) if batch else None

    return task
