"""Runs a study's batch on a Dask worker, from the case's files that came with the task."""

import atexit
import shutil
import tempfile
import threading
from dataclasses import replace
from hashlib import sha256
from pathlib import Path

from nodes.system.processes import kill_all
from orchestrator.engines.supervisor import Supervisor
from orchestrator.engines.workers import Worker
from orchestrator.errors import RunError
from orchestrator.scenario.files import FileBundle, unpack
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.topology import has_user_code
from orchestrator.studies.batch import Batch, BatchResult, run_batch
from orchestrator.versions import source_digest, versions

SOFTWARE_VERSIONS = {
    "platoon-cosim": f"{versions()['platoon-cosim']} (code {source_digest()})",
    "NumPy": versions()["numpy"],
    "llvmlite": versions()["llvmlite"],
    "Numba": versions()["numba"],
}
"""The versions that a worker must share with the client. They are read as the code is loaded, since
the files may be updated under a running worker."""

ATTEMPTS = 3
IDLE_SECONDS = 30
"""How long a thread keeps its child process after a batch, since starting one is slow."""

_unpacked: dict[str, tuple[Path, Scenario]] = {}
_unpacking = threading.Lock()
_of_thread = threading.local()


def run_remotely(batch: Batch, files: FileBundle) -> BatchResult:
    """Run a batch in a temporary folder that holds `files`, since its own folder is on the client.

    A cleaner of temporary files may remove them at any time. The batch is then made again.
    """
    for _ in range(ATTEMPTS):
        folder, scenario = _unpack_once(files)
        try:
            outcome = _run(replace(batch, folder=folder), scenario)
        except Exception:
            if _has_all(folder, files):
                raise
        else:
            if _has_all(folder, files):
                return outcome
    raise RunError(
        f"a Dask worker's files in {folder.parent} keep being removed. Give it another TMPDIR."
    )


def _run(batch: Batch, scenario: Scenario) -> BatchResult:
    """Run a batch. Users' code runs in a child process, so that it cannot crash a shared worker."""
    if not has_user_code(scenario):
        return run_batch(batch)
    child, timer = vars(_of_thread).pop("idle", (None, None))
    if timer:
        timer.cancel()
        timer.join()
    if child is None or child.process.status() is not None:
        child = Worker(Supervisor(0), "worker 1", run_batch, is_fresh=True)
    child.supervisor.timeout = scenario.clock.timeout
    try:
        child.ask(batch)
        outcome: BatchResult = child.answer()
    except BaseException:
        kill_all([child.process])
        raise
    timer = threading.Timer(IDLE_SECONDS, kill_all, [[child.process]])
    timer.daemon = True
    timer.start()
    _of_thread.idle = child, timer
    return outcome


def _unpack_once(files: FileBundle) -> tuple[Path, Scenario]:
    key = sha256(b"\0".join([*map(str.encode, files), *files.values()])).hexdigest()
    with _unpacking:
        if key not in _unpacked or not _has_all(_unpacked[key][0], files):
            Path(tempfile.gettempdir()).mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = Path(tempfile.mkdtemp(prefix="platoon-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            unpack(files, folder)
            _unpacked[key] = folder, load_scenario(folder)
    return _unpacked[key]


def _has_all(folder: Path, files: FileBundle) -> bool:
    return all((folder / name).is_file() for name in files)
