"""The `platoon` command, without the cost of starting Python for each call."""

import atexit
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from orchestrator import InputError, RunError
from orchestrator.cli import main

PATIENCE = 300
"""Wall seconds, after which a command or a relation counts as hung. A compilation fits in them."""
_COLD = [sys.executable, "-P", "-c", "from orchestrator.cli import main; main()"]


def command(*arguments):
    """The finished command. Its statuses 2 and 3 are raised as the API would raise them.

    It is forked from this process, which has the imports. If that fails, a fresh interpreter has
    the last word, so that no finding is owed to the fork.
    """
    arguments = list(map(str, arguments))
    done = None if os.environ.get("CROSS_EXAMINE_COLD") else _forked(arguments)
    if done is None or done.returncode not in (0, 1, 2):
        again = ["--force"] if done and "--out" in arguments else []
        done = subprocess.run([*_COLD, *arguments, *again], capture_output=True, text=True)
    if done.returncode not in (0, 1):
        raise (InputError if done.returncode == 2 else RunError)(done.stderr.strip()[-600:])
    return done


def _forked(arguments):
    with tempfile.TemporaryDirectory() as folder:
        out, err, modules = (Path(folder, name) for name in ("out", "err", "modules"))
        for path in (out, err, modules):
            path.touch()
        sys.stdout.flush()
        if not (child := os.fork()):
            _be_command(arguments, (out, err), modules)
        try:
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        except BaseException:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            raise
        for name in modules.read_text().split():  # the next command need not import these
            if name not in sys.modules:
                with suppress(Exception):
                    import_module(name)
        return subprocess.CompletedProcess(arguments, status, out.read_text(), err.read_text())


def _be_command(arguments, streams, modules):
    status = 70
    try:
        atexit._clear()  # those are the parent's to run
        atexit.register(lambda: modules.write_text(" ".join(sys.modules)))
        for number, path in enumerate(streams, 1):
            os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), number)
        sys.stdout, sys.stderr = (os.fdopen(number, "w", closefd=False) for number in (1, 2))
        sys.argv = ["platoon", *arguments]
        main()
    except SystemExit as stop:
        status = stop.code or 0
        atexit._run_exitfuncs()
        sys.stdout.flush()
    finally:
        os._exit(status)
