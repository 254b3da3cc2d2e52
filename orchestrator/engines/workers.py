"""Calls functions in supervised child processes, so that users' code cannot crash the command."""

import pickle
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from operator import call
from typing import Any, Generic, Self, TypeVar, cast

from nodes import heartbeat
from nodes.system import processes
from nodes.system.processes import Process
from nodes.system.resources import spawns_children
from orchestrator.engines.supervisor import CHECK_EVERY, Supervisor
from orchestrator.errors import InputError, RunError, explain
from orchestrator.progress import Progress, unwatched

Task = TypeVar("Task")
Result = TypeVar("Result")


class Worker(Generic[Task, Result]):
    """A supervised child that calls `work` on each task. If `is_fresh`, it is not forked."""

    def __init__(
        self,
        supervisor: Supervisor,
        name: str,
        work: Callable[[Task], Result],
        is_fresh: bool = False,
    ) -> None:
        self.supervisor = supervisor
        self.process = supervisor.start(name, partial(_serve, work), is_fresh)

    def ask(self, task: Task) -> None:
        """Hand over a task, without waiting for its result."""
        with suppress(OSError):  # `answer` reports a dead child
            self.process.pipe.send(task)

    def answer(self) -> Result:
        """The result of the oldest task not yet answered."""
        return cast(Result, self.supervisor.receive(self.process))


def _serve(work: Callable[[Task], Result], parent: Connection) -> None:
    while True:
        heartbeat.beat()
        if parent.poll(CHECK_EVERY):
            parent.send(work(parent.recv()))


class Workers(Generic[Task, Result]):
    """Workers that last until the `with` block ends. Each holds at most `depth` tasks."""

    def __init__(
        self, work: Callable[[Task], Result], count: int, timeout: float, depth: int = 2
    ) -> None:
        self._work, self._count, self._depth = work, count, depth
        self._supervisor, self._workers = Supervisor(timeout), list[Worker[Task, Result]]()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._supervisor.__exit__()

    def map(self, tasks: Iterable[Task]) -> Iterator[Result]:
        """The results in the order of the tasks, with only a few in memory at a time."""
        supervisor, workers, count = self._supervisor, self._workers, self._count
        for n in range(len(workers), count):
            workers.append(Worker(supervisor, f"worker {n + 1}", self._work))
        asked: dict[Worker[Task, Result], list[int]] = {worker: [] for worker in workers}
        waiting, answers, given, taken = iter(tasks), {}, 0, 0
        while True:
            while given < taken + 4 * count:
                worker = min(workers, key=lambda worker: len(asked[worker]))
                if len(asked[worker]) == self._depth or (task := next(waiting, None)) is None:
                    break
                worker.ask(task)
                asked[worker].append(given)
                given += 1
            if taken == given:
                return
            ready = wait([worker.process.pipe for worker in workers], CHECK_EVERY)
            for worker in (worker for worker in workers if worker.process.pipe in ready):
                result = worker.answer()
                answers[asked[worker].pop(0)] = result
            supervisor.check()
            while taken in answers:
                yield answers.pop(taken)
                taken += 1


def in_workers(
    work: Callable[[Task], Result], tasks: Iterable[Task], count: int, timeout: float
) -> Iterator[Result]:
    """Yield `work(task)` for each task in order, from `count` workers that end afterwards."""
    with Workers(work, count, timeout) as workers:
        yield from workers.map(tasks)


def in_child(job: Callable[[], Result], timeout: float) -> Result:
    """Call `job` in a new supervised process, and return its result."""
    [result] = in_workers(call, [job], 1, timeout)
    return result


def call_fork_safe(job: Callable[[Progress], Result], progress: Progress | None = None) -> Result:
    """`job(progress)`, for a job that starts children and a caller that may have threads.

    Where children are forked, the job runs in a new interpreter, and its errors are raised here.
    """
    progress = progress or unwatched
    if spawns_children():
        return job(progress)
    try:
        child = Process("platoon", partial(_run_job, pickle.dumps(job)), is_fresh=True)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(f"an argument cannot be sent to another process: {error}.") from None
    try:
        while (message := _next_message(child))[0] == "progress":
            progress(message[1])
    except BaseException:
        child.terminate()
        raise
    finally:
        child.status(timeout=5)  # in which an interrupted job saves its work
        processes.kill_all([child])
    if message[0] == "error":
        raise message[1]
    return cast(Result, message[1])


def _next_message(child: Process) -> Any:
    try:
        child.pipe.poll(None)
        return child.pipe.recv()
    except (EOFError, OSError):
        status = child.status(timeout=5)  # which reads 0 if the caller ignores SIGCHLD
        cause = processes.cause_of_death(status) if status else "ended unexpectedly"
        raise RunError(f"the process that did the work {cause}.") from None


def _run_job(job: bytes, parent: Connection, _: object) -> None:
    """In the new interpreter, run a pickled job and send back its progress and result or error."""
    processes.on_termination(signal.default_int_handler)
    try:
        parent.send(("result", pickle.loads(job)(lambda done: parent.send(("progress", done)))))
    except (Exception, SystemExit) as error:
        # A caller may catch an OSError by its kind.
        parent.send(("error", error if isinstance(error, OSError) else explain(error)))
    finally:
        processes.on_termination(signal.SIG_IGN)
        processes.exit_quickly(0)
