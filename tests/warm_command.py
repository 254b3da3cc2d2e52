"""The command and the API's interpreter as real processes, forked from one that has its imports.

Starting up would otherwise be half of the suite's time. They start cold in `support.launch`, in the
README's and the manual's Python examples, and in the wheel's test.
"""

import multiprocessing
import os
import subprocess
import sys
from importlib import import_module
from multiprocessing import forkserver
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from nodes.system.processes import _spawn
from nodes.system.resources import spawns_children

# Nothing that starts a thread, as Arrow does.
PRELOADED = [
    "matplotlib.figure",
    "orchestrator.certificate.trials",
    "orchestrator.certificate.certifier",
    "orchestrator.checking.procedure",
    "orchestrator.cli.run",
    "orchestrator.engines.processes",
    "orchestrator.reading.formats.ping",
    "orchestrator.runs.execute",
    "orchestrator.studies.execute",
    "nodes.machine.entries",
    "numpy.ma",
    "pydantic.plugin._loader",
    "rich.table",
    "scipy.linalg",
    "scipy.sparse",
    "scipy.special",
    "orchestrator.reports.writing",
    "orchestrator.reports.charts.static",
    "matplotlib.backends.backend_agg",
    "warm_up",
    __name__,
]
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(PRELOADED)


def begin():
    """Start the process that has the imports, before a test has changed the folder."""
    # It takes no notice of our `sys.path`.
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    with patch.dict(os.environ, PYTHONPATH=path):
        forkserver.ensure_running()


def run(command, timeout):
    """As `subprocess.run`, with the output captured as text."""
    with TemporaryDirectory() as folder:
        streams = Path(folder, "out"), Path(folder, "err")
        process = CONTEXT.Process(target=_main, args=(command, dict(os.environ), streams))
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired(command, timeout)
        return subprocess.CompletedProcess(command, process.exitcode, *map(Path.read_text, streams))


def _main(command, environment, streams):
    files = (os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND) for path in streams)
    _become(command, environment, files)
    import_module("orchestrator.cli").main()


def spawn(pipe, memory, environment, path):
    """Parsers, which bring an environment, and the portable path keep their cold start."""
    if environment or spawns_children():
        return _spawn(pipe, memory, environment, path)
    return _WarmInterpreter([1, 2, pipe, int(memory)])


class _WarmInterpreter:
    """Stands in for a `Popen`."""

    def __init__(self, descriptors):
        files = [Connection(os.dup(number)) for number in descriptors]
        self._process = CONTEXT.Process(target=_interpret, args=(dict(os.environ), files))
        self._process.start()
        self.pid, self.kill = self._process.pid, self._process.kill

    def poll(self):
        return self._process.exitcode


def _interpret(environment, files):
    numbers = [file.fileno() for file in files]
    _become(["", *numbers[2:], os.getppid()], environment, numbers[:2])
    import_module("nodes.system.processes")._main()


def _become(arguments, environment, files):
    for number, file in enumerate(files, 1):
        os.dup2(file, number)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = arguments
