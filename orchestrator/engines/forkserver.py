"""Runs a job that forks in a fresh interpreter, for callers that may hold threads or sockets.

Unlike multiprocessing's fork server it never imports the caller's script, so scripts need no
`__main__` guard.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any, TypeVar, cast

from orchestrator.engines.child import die_with
from orchestrator.engines.startup import tune_process
from orchestrator.engines.supervisor import cause_of_death
from orchestrator.errors import InputError, RunError
from orchestrator.progress import Progress

Result = TypeVar("Result")

_START = f"import sys; sys.path[:] = sys.argv[3:]; from {__name__} import serve; serve()"


def call(job: Callable[[Progress], Result], progress: Progress | None = None) -> Result:
    """`job(progress)`, in a new process. The job and its result are pickled."""
    ours, theirs = Pipe()
    path = [*filter(None, sys.path), str(Path(__file__).parents[2])]
    server = subprocess.Popen(
        [sys.executable, "-c", _START, str(theirs.fileno()), str(os.getpid()), *path],
        pass_fds=[theirs.fileno()],
        stdin=subprocess.DEVNULL,
    )
    theirs.close()
    try:
        ours.send(job)
        while (message := ours.recv())[0] == "progress":
            if progress:
                progress(message[1])
    except (EOFError, ConnectionError):
        raise RunError(f"the fork server {cause_of_death(server.wait())}.") from None
    finally:
        server.terminate()
        with suppress(subprocess.TimeoutExpired):
            server.wait(5)
        server.kill()
        server.wait()
        ours.close()
    if message[0] == "error":
        raise message[1]
    return cast(Result, message[1])


def serve() -> None:
    caller = Connection(int(sys.argv[1]))
    die_with(int(sys.argv[2]), "platoon server")
    tune_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller passes it on as SIGTERM
    os.register_at_fork(after_in_child=caller.close)
    with suppress(KeyboardInterrupt):
        reply: tuple[str, Any]
        try:
            reply = "result", caller.recv()(lambda done: caller.send(("progress", done)))
        except (InputError, RunError, OSError) as error:
            reply = "error", error
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        caller.send(reply)
