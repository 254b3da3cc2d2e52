"""Forked workers that answer calls under the supervisor's eye."""

import os
import resource
import socket
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Generic, NoReturn, TypeVar, cast
from weakref import WeakSet

from nodes import heartbeat
from orchestrator.engines.supervisor import CHECK_EVERY, Supervisor

Task = TypeVar("Task")
Result = TypeVar("Result")


SPARE_FILES = 24
"""Left free for the files that a worker or its caller opens."""

_callers_ends: WeakSet[Connection] = WeakSet()


def room_for_workers(wanted: int) -> int:
    """As many of them as the limit on open files allows. Each takes one in its caller."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if limit == resource.RLIM_INFINITY:
        return wanted
    return max(1, min(wanted, limit - len(os.listdir("/dev/fd")) - SPARE_FILES))  # noqa: PTH208


class Worker(Generic[Task, Result]):
    """A forked child that calls `work` with each task that it is given."""

    def __init__(self, supervisor: Supervisor, name: str, work: Callable[[Task], Result]) -> None:
        ours, theirs = socket.socketpair()
        # A worker that stops in the middle of an answer must not stop its caller too.
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 5, 0))
        self._supervisor, self.pipe = supervisor, Connection(ours.detach())
        _callers_ends.add(self.pipe)
        with Connection(theirs.detach()) as caller:
            self.pid = supervisor.start(name, lambda: _serve(caller, work))

    def ask(self, task: Task) -> None:
        """Hand over a task, without waiting for its result."""
        with suppress(OSError):  # `answer` says why
            self.pipe.send(task)

    def answer(self) -> Result:
        """The result of the oldest task not yet answered."""
        while not self.pipe.poll(CHECK_EVERY):
            self._supervisor.check()
        try:
            return cast(Result, self.pipe.recv())
        except (EOFError, OSError):
            while True:
                self._supervisor.check()
                time.sleep(CHECK_EVERY)


def _serve(caller: Connection, work: Callable[[Task], Result]) -> NoReturn:
    for inherited in _callers_ends:
        inherited.close()
    while True:
        heartbeat.beat()
        if caller.poll(CHECK_EVERY):
            caller.send(work(caller.recv()))


def in_workers(
    work: Callable[[Task], Result], tasks: Iterable[Task], count: int, timeout: float
) -> Iterator[Result]:
    """The results in the order of the tasks, with only a few in memory at a time."""
    with Supervisor(timeout) as supervisor:
        workers = [Worker(supervisor, f"worker {n + 1}", work) for n in range(count)]
        asked: dict[Worker[Task, Result], list[int]] = {worker: [] for worker in workers}
        waiting, answers, given, taken = iter(tasks), {}, 0, 0
        while True:
            while given < taken + 4 * count:
                worker = min(workers, key=lambda worker: len(asked[worker]))
                if len(asked[worker]) == 2 or (task := next(waiting, None)) is None:
                    break
                worker.ask(task)
                asked[worker].append(given)
                given += 1
            if taken == given:
                return
            ready = wait([worker.pipe for worker in workers], CHECK_EVERY)
            for worker in (worker for worker in workers if worker.pipe in ready):
                result = worker.answer()
                answers[asked[worker].pop(0)] = result
            supervisor.check()
            while taken in answers:
                yield answers.pop(taken)
                taken += 1
