"""Runs batches on Dask distributed. A case's files travel with its tasks."""

import atexit
import shutil
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from hashlib import sha256
from itertools import islice
from pathlib import Path
from typing import Any, cast

from orchestrator.engines import forkserver
from orchestrator.engines.isolated import in_child
from orchestrator.errors import InputError, RunError
from orchestrator.progress import Progress
from orchestrator.scenario.files import Bundle, bundle, unpack
from orchestrator.scenario.loading import load_scenario
from orchestrator.scenario.model import has_user_code
from orchestrator.studies.batch import Batch, Outcome, run_batch

CONNECT_WITHIN = 10
WORKERS_WITHIN = 60
"""Seconds for which a cluster may be without any worker."""

_unpacked: dict[str, Path] = {}
_unpacking = threading.Lock()


def on_cluster(address: str, batches: Iterator[Batch]) -> Iterator[Outcome]:
    """The outcomes in order. Dask runs again whatever a lost worker had."""
    with _connect(address) as client:
        futures: deque[Any] = deque()
        files: dict[int, Any] = {}
        while True:
            room = 4 * max(1, _threads(client)) - len(futures)
            for batch in islice(batches, max(0, room)):
                if batch.case not in files:
                    packed = bundle(load_scenario(batch.folder))
                    files = {batch.case: client.submit(partial(dict, packed), pure=False)}
                futures.append(client.submit(_run_far_away, batch, files[batch.case], pure=False))
            if not futures:
                return
            yield _await(client, futures.popleft())


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask: pip install "dask[distributed]"') from None
    try:
        return Client(address, timeout=CONNECT_WITHIN, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"no Dask scheduler answers at {address}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None


def _threads(client: Any) -> int:
    try:
        return int(sum(client.nthreads().values()))
    except Exception as error:
        raise RunError(f"the Dask scheduler was lost: {error}") from None


def _await(client: Any, future: Any) -> Outcome:
    staffed = time.monotonic()
    while True:
        try:
            return cast(Outcome, future.result(timeout=2))
        except TimeoutError:
            staffed = time.monotonic() if _threads(client) else staffed
            if time.monotonic() > staffed + WORKERS_WITHIN:
                raise RunError(
                    "the cluster has no workers. Start some with `dask worker`."
                ) from None
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(f"the cluster failed: {type(error).__name__}: {error}") from None


def _run_far_away(batch: Batch, files: Bundle) -> Outcome:
    batch = replace(batch, folder=_folder_with(files))
    scenario = load_scenario(batch.folder)
    if has_user_code(scenario):  # which must not take a shared worker down with it
        return forkserver.call(partial(_run_supervised, batch, scenario.clock.timeout))
    return run_batch(batch)


def _run_supervised(batch: Batch, timeout: float, _: Progress) -> Outcome:
    return in_child(partial(run_batch, batch), timeout)


def _folder_with(files: Bundle) -> Path:
    key = sha256(b"".join(files.values())).hexdigest()
    with _unpacking:
        if key not in _unpacked:
            folder = Path(tempfile.mkdtemp(prefix="platoon-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            unpack(files, folder)
            _unpacked[key] = folder
    return _unpacked[key]
