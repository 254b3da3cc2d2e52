"""Forked workers that answer calls under the supervisor's eye."""

import socket
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Generic, NoReturn, TypeVar, cast

from nodes import pulse
from orchestrator.engines.supervisor import CHECK_EVERY, Supervisor

Task = TypeVar("Task")
Result = TypeVar("Result")


class Worker(Generic[Task, Result]):
    def __init__(self, supervisor: Supervisor, name: str, work: Callable[[Task], Result]) -> None:
        ours, theirs = socket.socketpair()
        # A worker that stops in the middle of an answer must not stop its caller too.
        ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 5, 0))
        self._supervisor, self.pipe = supervisor, Connection(ours.detach())
        with Connection(theirs.detach()) as caller:
            self.pid = supervisor.start(name, lambda: _serve(caller, work))

    def ask(self, task: Task) -> None:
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
    while True:
        pulse.beat()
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
