"""A process that gets ready to fork a run's children, on the core that starting up leaves idle.

While the command reads its scenario, the nursery imports what loads the kernel. It is then given
one job, forks them and ends, and Linux makes them the command's own children. They are smaller than
forks of the command, and so quicker to make and to end.
"""

import ctypes
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Protocol

import numpy as np

from orchestrator.engines.child import die_with, fork
from orchestrator.engines.supervisor import Supervisor, shared_heartbeats
from orchestrator.errors import RunError

MOST_CHILDREN = 512
_PR_SET_CHILD_SUBREAPER = 36


class Parent(Protocol):
    """What a job forks its children with."""

    def start(self, name: str, work: Callable[[], None]) -> int:
        """Fork, and return the child's pid."""

    def await_adoption(self) -> None:
        """Each child calls this once the job has returned."""


Job = Callable[[Parent], object]

_waiting: list["Nursery"] = []


def open_nursery() -> None:
    """Call this early, in a process with no threads. Where it cannot help, it does nothing."""
    if sys.platform == "linux" and len(os.sched_getaffinity(0)) > 1 and _adopt_orphans(False):
        with suppress(OSError, RunError):
            import_module("orchestrator.engines.crew")  # which both sides need
            _waiting.append(Nursery())


def take_nursery(can_serve: bool) -> "Nursery | None":
    """The one that was opened, if any, to be given a job. One that cannot serve is ended."""
    if _waiting and not can_serve:
        _waiting.pop().close()
    return _waiting.pop() if _waiting else None


class Nursery:
    """The command's side of the process."""

    def __init__(self) -> None:
        self._pulse, *self._pulses = shared_heartbeats(1 + MOST_CHILDREN)
        (jobs, self._jobs), (self._births, births) = os.pipe(), os.pipe()
        serve = partial(self._serve, jobs, births, os.getpid())
        self._pid = fork("the nursery", serve, self._pulse, os.getpid())
        os.close(jobs)
        os.close(births)

    def begin(self, job: Job, supervisor: Supervisor) -> None:
        """Hand over the job, which is pickled, without waiting for it."""
        supervisor.adopt("the nursery", self._pid, self._pulse)
        _adopt_orphans(True)
        with suppress(BrokenPipeError), os.fdopen(self._jobs, "wb") as pipe:  # `finish` says why
            pickle.dump(job, pipe)

    def finish(self, supervisor: Supervisor) -> list[int]:
        """Wait for the job's end, and put its children under the supervisor. Returns their pids."""
        born = []
        with suppress(EOFError), os.fdopen(self._births, "rb") as pipe:
            while True:
                born.append(pickle.load(pipe))
        try:
            supervisor.await_end(self._pid)
        finally:
            for (name, pid), pulse in zip(born, self._pulses, strict=False):
                supervisor.adopt(name, pid, pulse)
            _adopt_orphans(False)
        return [pid for _, pid in born]

    def close(self) -> None:
        """End a nursery that has had no job."""
        os.kill(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)
        os.close(self._jobs)
        os.close(self._births)

    def _serve(self, jobs: int, births: int, command: int) -> None:
        os.close(self._jobs)
        import_module("nodes.machine.loading").prepare()
        with os.fdopen(jobs, "rb") as pipe:
            job = pickle.load(pipe)
        job(_Forker(births, self._pulses, command))


class _Forker:
    """The `Parent` within the nursery. It tells the command of each child on the pipe `births`."""

    def __init__(self, births: int, pulses: list[np.void], command: int) -> None:
        self._births, self._pulses = births, iter(pulses)
        self._nursery, self._command = os.getpid(), command
        self._youngest = ""

    def start(self, name: str, work: Callable[[], None]) -> int:
        def work_without_pipe() -> None:
            os.close(self._births)
            work()

        self._youngest = name
        pid = fork(name, work_without_pipe, next(self._pulses), parent=None)
        os.write(self._births, pickle.dumps((name, pid)))
        return pid

    def await_adoption(self) -> None:
        while os.getppid() == self._nursery:
            time.sleep(0.002)
        die_with(self._command, self._youngest)


def _adopt_orphans(wanted: bool) -> bool:
    return bool(ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, int(wanted), 0, 0, 0) == 0)
