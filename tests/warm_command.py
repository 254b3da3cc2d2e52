"""The `platoon` command in a real process, forked from one that has already imported its libraries.

Starting up would otherwise be half of the suite's time. `support.launch`, the README's examples and
the wheel's test use the installed command itself.
"""

import multiprocessing
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

# Nothing that starts a thread, as Arrow does.
PRELOADED = [
    "matplotlib.figure",
    "orchestrator.certificate.sharp_judge",
    "orchestrator.certificate.verdict",
    "orchestrator.cli.run",
    "orchestrator.engines.processes",
    "orchestrator.reading.formats.delimited",
    "orchestrator.reading.formats.ping",
    "orchestrator.runs.execute",
    "orchestrator.studies.execute",
    "nodes.machine.loading",
    "numpy.ma",
    "pydantic.plugin._loader",
    "rich.table",
    "scipy.linalg",
    "scipy.sparse",
    "scipy.special",
    __name__,
]
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(PRELOADED)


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
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), number)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = command
    import_module("orchestrator.cli").main()
