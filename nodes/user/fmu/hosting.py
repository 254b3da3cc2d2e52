"""Keeps the instances of a Functional Mock-up Unit (FMU) apart, and cleans up after each.

Each is unpacked into a folder of its own, so it has its own resources and its own copy of the
library's variables. That does not cover its dependencies, which a process loads only once. So an
FMU that says it can be instantiated only once in a process gets a process for each instance.
"""

import io
import os
import weakref
import zipfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from nodes.system import scratch
from nodes.system.native import CRandomState
from nodes.system.processes import Process, cause_of_death, kill_all
from nodes.system.resources import may_have_threads
from nodes.user.fmu.instance import Instance
from nodes.user.fmu.model import Model, Variable
from nodes.user.hook import UserCodeError

_NOT_NEEDED = ("sources/", "documentation/")
_CLOSE_WITHIN = 2.0


class IsolatedInstance:
    """An instance that lasts as long as this object. `call` is as `Instance.call`."""

    def __init__(
        self, model: Model, name: str, values: Sequence[tuple[Variable, Any]], seed: int
    ) -> None:
        self.random_state = CRandomState(seed)
        with ExitStack() as stack:
            try:
                folder = stack.enter_context(scratch.folder())
                _unpack(model.archive.contents, folder)
            except Exception as error:  # each method of compression has errors of its own
                raise UserCodeError(f"could not be unpacked: {error}") from None
            start = partial(Instance, model, folder, name, values)
            with self.random_state:
                instance = _Remote(start, seed) if model.archive.is_once_per_process else start()
            stack.callback(instance.close)
            weakref.finalize(self, _close_in, os.getpid(), stack.pop_all())
        self.call: Callable[[Sequence[float]], list[float]] = instance.call


def _close_in(process: int, stack: ExitStack) -> None:
    if os.getpid() == process:  # and not a fork of it
        stack.close()


def _unpack(contents: bytes, folder: Path) -> None:
    """Unpack the FMU. `extract` writes only plain files and folders, and none outside `folder`."""
    with zipfile.ZipFile(io.BytesIO(contents)) as archive:
        for member in archive.infolist():
            if not member.filename.startswith(_NOT_NEEDED):
                path = Path(archive.extract(member, folder))
                if member.external_attr >> 16 & 0o100:  # executable, for the library to start
                    path.chmod(0o700)


class _Remote:
    """An instance in a child process. A hang there blocks this process, which is supervised."""

    def __init__(self, start: Callable[[], Instance], seed: int) -> None:
        try:
            self._child = Process("fmu", partial(_serve, start, seed), may_have_threads())
        except OSError as error:
            raise UserCodeError(f"could not be given a process of its own: {error}") from None
        try:
            self._answer()
        except UserCodeError:
            self.close()
            raise

    def call(self, sample: Sequence[float]) -> list[float]:
        with suppress(OSError):  # `_answer` says why
            self._child.pipe.send(sample)
        return self._answer()

    def close(self) -> None:
        with suppress(OSError):
            self._child.pipe.send(None)
        self._child.status(timeout=_CLOSE_WITHIN)
        kill_all([self._child])

    def _answer(self) -> list[float]:
        while True:
            try:
                answer: list[float] | UserCodeError = self._child.pipe.recv()
            except BlockingIOError:  # a read gives up after some seconds
                continue
            except (EOFError, OSError):
                status = self._child.status(timeout=_CLOSE_WITHIN)
                cause = "closed its pipe" if status is None else cause_of_death(status)
                raise UserCodeError(cause) from None
            if isinstance(answer, UserCodeError):
                raise answer
            return answer


def _serve(start: Callable[[], Instance], seed: int, parent: Connection, _: object) -> None:
    with CRandomState(seed), ExitStack() as stack:
        try:
            instance = start()
            stack.callback(instance.close)
            parent.send([])
            while (sample := parent.recv()) is not None:
                parent.send(instance.call(sample))
        except UserCodeError as error:
            parent.send(error)
