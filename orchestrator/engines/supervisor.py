"""Watches child processes by their heartbeats, and reports one that dies or hangs.

A heartbeat is a record in shared memory that a child updates as it works (nodes/heartbeat.py).
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from mmap import mmap
from multiprocessing.connection import Connection
from typing import Any, Self

import numpy as np

from network.units import SECOND
from nodes import heartbeat
from nodes.heartbeat import HEARTBEAT, RIG, NodeError
from nodes.system.processes import Process, cause_of_death, kill_all
from orchestrator.errors import CodeError, RunError, describe, explain

CHECK_EVERY = 0.05
"""The seconds between checks of up to a hundred children."""
START_WITHIN = 120.0
"""The seconds that a child has to start, or to load machine code, whatever the time-out."""
STALL_FACTOR = 3
"""Children that all live but do no work are given this many time-outs."""


@dataclass
class Child:
    """A supervised process, and for how many seconds its heartbeat has not changed."""

    name: str
    process: Process
    heartbeat: np.void
    last_count: int = 0
    silence: float = 0.0

    @property
    def work(self) -> int:
        """A number that changes as long as the simulation advances."""
        return int(self.heartbeat["windows"] + self.heartbeat["time"])

    def failure(self, what: str) -> RunError:
        """The error that the child reported, or else a new one that says `what` happened.

        The new error names the child, or the user's code if that was running.
        """
        record, who = self.heartbeat, f"{self.name} (process {self.process.pid})"
        vehicle, now = int(record["vehicle"]), int(record["time"])
        if record["in_user_code"]:
            who = heartbeat.name_code(heartbeat.ROLES[record["role"]], vehicle, now)
        reported = record["error"].decode(errors="replace")
        message = reported or f"{heartbeat.name_run(record)}{who} {what}."
        # "blamed" says who is at fault, if anyone: the code or the rig.
        if record["in_user_code"] or record["blamed"]:
            return CodeError(message, vehicle, now / SECOND, is_rig=bool(record["blamed"] == RIG))
        return RunError(message)


class Supervisor:
    """Starts and watches children. One with no heartbeat for `timeout` seconds is taken to hang."""

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.children: list[Child] = []
        self._checked = time.monotonic()
        self._work, self._stalled = 0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        kill_all([child.process for child in self.children])

    def start(
        self, name: str, work: Callable[[Connection], None], is_fresh: bool = False
    ) -> Process:
        """Start a child, which is killed on leaving the `with` block. `work` must be picklable.

        With `is_fresh` the child is a new interpreter, and not a fork.
        """
        try:
            process = Process(name, partial(_work_with_heartbeat, name, work), is_fresh)
        except OSError as error:
            raise RunError(f"cannot start {name}: {describe(error)}.") from None
        self.children.append(Child(name, process, _heartbeat_in(process.memory)))
        return process

    def receive(self, process: Process) -> Any:
        """Wait for a child's next message. Raises if any child fails meanwhile."""
        with suppress(EOFError, OSError):
            while not process.pipe.poll(CHECK_EVERY):
                self.check()
            return process.pipe.recv()
        while True:  # its pipe has broken, so it is about to be found dead or hung
            self.check()
            time.sleep(CHECK_EVERY)

    def check(self) -> None:
        """Raise if a child has died or hangs. Call it at least a few times a second."""
        now = time.monotonic()
        if now - self._checked < CHECK_EVERY * max(1, len(self.children) / 100):
            return
        # A longer pause means that this process was held up, and perhaps the children with it.
        passed, self._checked = min(now - self._checked, 0.5), now
        for child in self.children:
            if (status := child.process.status()) is not None:
                raise child.failure(cause_of_death(status))
            count = int(child.heartbeat["beats"]) + child.work
            child.silence = child.silence + passed if count == child.last_count else 0.0
            child.last_count = count
            allowed = self.timeout if child.heartbeat["beats"] else max(self.timeout, START_WITHIN)
            if child.silence > allowed:
                key = " (clock.timeout)" if allowed == self.timeout else ""
                raise child.failure(f"hangs: no sign of life for {allowed:g} s{key}")
        work = sum(child.work for child in self.children)
        is_stalled = work == self._work and all(child.heartbeat["beats"] for child in self.children)
        self._work, self._stalled = work, self._stalled + passed if is_stalled else 0.0
        if self._stalled > STALL_FACTOR * self.timeout:
            raise RunError("no process has advanced for too long; perhaps a socket was removed.")


def _heartbeat_in(memory: mmap) -> Any:
    return np.frombuffer(memory, HEARTBEAT, count=1)[0]


def _work_with_heartbeat(
    name: str, work: Callable[[Connection], None], pipe: Connection, memory: mmap
) -> None:
    heartbeat.own = _heartbeat_in(memory)
    try:
        heartbeat.beat()
        work(pipe)
    except BaseException as error:
        has_message = isinstance(error, NodeError | RunError)
        message = str(error) if has_message else f"{name} failed: {explain(error)}"
        heartbeat.own["error"] = message.encode(errors="backslashreplace")
        raise SystemExit from None
