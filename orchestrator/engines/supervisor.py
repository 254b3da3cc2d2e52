"""The one owner of child processes: it starts them, watches them and ends them."""

import mmap
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from network.units import SECOND
from nodes.heartbeat import PULSE, RIG, name_code
from orchestrator.engines.child import STOP_SIGNALS, fork
from orchestrator.errors import CodeError, RunError

CHECK_EVERY = 0.05
"""The seconds between looks at up to a hundred children."""
STALL_FACTOR = 3
"""Children that all live but do no work are given this many time-outs."""


@dataclass
class Child:
    """A forked process, and for how long it has shown no sign of life."""

    name: str
    pid: int
    heartbeat: np.void
    alive: bool = True
    last_sign: int = 0
    silence: float = 0.0

    @property
    def work(self) -> int:
        """A number that changes as long as the simulation advances."""
        return int(self.heartbeat["windows"] + self.heartbeat["time"])


class Supervisor:
    """Leaving its `with` block kills every child. `timeout` seconds of silence are a hang."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._children: list[Child] = []
        self._checked = time.monotonic()
        self._work, self._stalled = 0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        living = [child for child in self._children if child.alive]
        for child in living:
            os.kill(child.pid, signal.SIGKILL)
        for child in living:
            os.waitpid(child.pid, 0)
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def start(self, name: str, work: Callable[[], None]) -> int:
        """Fork. The caller has no ZeroMQ context and no thread yet."""
        [heartbeat] = shared_heartbeats(1)
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # until it is on the list
        try:
            self.adopt(name, pid := fork(name, work, heartbeat, os.getpid()), heartbeat)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
        return pid

    def adopt(self, name: str, pid: int, heartbeat: np.void) -> None:
        """Take charge of a child of this process."""
        self._children.append(Child(name, pid, heartbeat))

    def await_adoption(self) -> None:
        """A child that `start` made has nothing to wait for."""

    def await_end(self, pid: int) -> None:
        """Wait for a child that is meant to end, and raise if it has failed."""
        [child] = (child for child in self._children if child.pid == pid)
        status = _reap(child, waits=True)
        self._children.remove(child)
        if status:
            raise _failure(child, _how_it_ended(child, status))

    def check(self) -> None:
        """Raise if a child has died or hangs. Call it at least a few times a second."""
        now = time.monotonic()
        if now - self._checked < CHECK_EVERY * max(1, len(self._children) / 100):
            return
        # A longer pause means that this process was held up, and perhaps the children with it.
        passed, self._checked = min(now - self._checked, 0.5), now
        for child in self._children:
            if (status := _reap(child)) is not None:
                raise _failure(child, _how_it_ended(child, status))
            sign = int(child.heartbeat["beats"]) + child.work
            child.silence = child.silence + passed if sign == child.last_sign else 0.0
            child.last_sign = sign
            if child.silence > self._timeout:
                silence = f"no sign of life for {self._timeout:g} s (clock.timeout)"
                raise _failure(child, f"{_culprit(child)} hangs: {silence}.")
        work = sum(child.work for child in self._children)
        self._work, self._stalled = work, self._stalled + passed if work == self._work else 0.0
        if self._stalled > STALL_FACTOR * self._timeout:
            raise RunError("the processes are waiting for each other: a socket has been removed.")

    def let_finish(self, patience: float) -> None:
        """Give children that were told to stop the time to do so."""
        deadline = time.monotonic() + patience
        for child in self._children:
            while child.alive and _reap(child) is None and time.monotonic() < deadline:
                time.sleep(0.001)


def shared_heartbeats(count: int) -> list[np.void]:
    """In memory that forked children share with this process."""
    return list(np.frombuffer(mmap.mmap(-1, count * PULSE.itemsize), PULSE))


def _reap(child: Child, waits: bool = False) -> int | None:
    if not child.alive:
        return None
    pid, status = os.waitpid(child.pid, 0 if waits else os.WNOHANG)
    child.alive = pid == 0
    return None if child.alive else os.waitstatus_to_exitcode(status)


def _culprit(child: Child) -> str:
    who = f"{child.name} (process {child.pid})"
    if child.heartbeat["in_user_code"]:
        who = name_code(
            child.heartbeat["role"].decode(), child.heartbeat["vehicle"], child.heartbeat["time"]
        )
    return f"{child.heartbeat['task'].decode()}{who}"


def _failure(child: Child, message: str) -> RunError:
    heartbeat = child.heartbeat
    if not (heartbeat["in_user_code"] or heartbeat["blamed"]):
        return RunError(message)
    is_rig = bool(heartbeat["blamed"] == RIG)
    return CodeError(message, int(heartbeat["vehicle"]), int(heartbeat["time"]) / SECOND, is_rig)


def _how_it_ended(child: Child, status: int) -> str:
    if words := child.heartbeat["last_words"]:
        return str(words.decode(errors="replace"))
    return f"{_culprit(child)} {cause_of_death(status)}."


def cause_of_death(status: int) -> str:
    """The end of a sentence about a process, from its exit status or minus its signal."""
    if status >= 0:
        return f"exited unasked with status {status}"
    name = next((known.name for known in signal.Signals if known == -status), f"signal {-status}")
    hint = ", as when memory runs out" if -status == signal.SIGKILL else ""
    return f"died of {name} ({signal.strsignal(-status)}){hint}"
