"""Runs a job that forks in a fresh interpreter, for callers that may hold threads or sockets.

Unlike multiprocessing's fork server it never imports the caller's script, so scripts need no
`__main__` guard.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import closing, suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

from orchestrator.engines.child import die_with
from orchestrator.engines.startup import exit_quickly, fill_closed_streams, tune_process
from orchestrator.engines.supervisor import cause_of_death
from orchestrator.errors import InputError, RunError, explain
from orchestrator.progress import Progress, unwatched

Result = TypeVar("Result")

_START = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import serve; serve()"


def call(job: Callable[[Progress], Result], progress: Progress | None = None) -> Result:
    """`job(progress)`, in a new process. The job and its result are pickled."""
    with closing(ForkServer()) as server:
        return server.call(job, progress)


def _start(pipe: Connection) -> "subprocess.Popen[bytes]":
    path = [*filter(None, map(str, sys.path)), str(Path(__file__).parents[2])]
    command = [sys.executable, "-c", _START, str(pipe.fileno()), str(os.getpid()), *path]
    return subprocess.Popen(command, pass_fds=[pipe.fileno()], stdin=subprocess.DEVNULL)


class ForkServer:
    """A fresh interpreter, which does one job after another until it is closed."""

    def __init__(self) -> None:
        fill_closed_streams()
        self._pipe, theirs = Pipe()
        self._process = _start(theirs)
        theirs.close()

    @property
    def is_alive(self) -> bool:
        """Whether it can take another job."""
        return self._process.poll() is None

    def call(self, job: Callable[[Progress], Result], progress: Progress | None = None) -> Result:
        """The job's result. Its error is raised here."""
        try:
            request = pickle.dumps(job)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(f"an argument cannot be sent to another process: {error}.") from None
        with suppress(ConnectionError):  # the reply says why
            self._pipe.send_bytes(request)
        kind, content = self._receive()
        while kind == "progress":
            (progress or unwatched)(content)
            kind, content = self._receive()
        if kind == "error":
            raise content
        return cast(Result, content)

    def close(self) -> None:
        """Interrupt any job, give it a moment to save its work, and end the process."""
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self._process.kill()
        self._process.wait()
        self._pipe.close()

    def _receive(self) -> tuple[str, Any]:
        try:
            return cast(tuple[str, Any], self._pipe.recv())
        except (EOFError, ConnectionError):
            status = self._process.wait()  # which reads 0 if the caller ignores SIGCHLD
            cause = cause_of_death(status) if status else "ended unasked"
            raise RunError(f"the process that did the work {cause}.") from None


def serve() -> NoReturn:
    """The fresh interpreter's whole life: it does each job, and sends back how that ended."""
    caller = Connection(int(sys.argv[1]))
    die_with(int(sys.argv[2]), "platoon server")
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller passes it on as SIGTERM
    os.register_at_fork(after_in_child=caller.close)
    try:
        while True:
            caller.send(_answer(caller.recv_bytes(), caller))
    except (KeyboardInterrupt, EOFError, ConnectionError):
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
    exit_quickly(0)


def _answer(request: bytes, caller: Connection) -> tuple[str, Any]:
    try:
        return "result", pickle.loads(request)(lambda done: caller.send(("progress", done)))
    except (Exception, SystemExit) as error:
        # A caller may catch an OSError by its kind.
        return "error", error if isinstance(error, OSError) else explain(error)
