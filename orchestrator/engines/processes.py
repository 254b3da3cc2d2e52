"""One process for each vehicle and one for the network, joined by ZeroMQ."""

import ctypes
import os
import resource
import shutil
import sys
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from network import wire
from network.link import PACKET
from network.wire import Mailbox
from nodes.plan import SIGNALS
from nodes.vehicle.metrics import Metrics
from orchestrator.engines.crew import Crew
from orchestrator.engines.nursery import take_nursery
from orchestrator.engines.supervisor import Supervisor
from orchestrator.engines.warmup import warm_up_for
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan
from orchestrator.scenario.model import has_user_code
from orchestrator.storage.window import Window

LONGEST_SOCKET_FOLDER = 60
"""A socket's whole path must fit 103 bytes."""
_LEADER = wire.node_address(0)
"""Each follower hears of a window and of the end from the car ahead, the emulator from the last."""
PATIENCE = 0.1
"""The seconds after which a waiting orchestrator looks at its children."""
AFTERMATH = 0.5
"""After a failure, the windows already under way have this many seconds to reach the log."""


@contextmanager
def start_processes(
    plan: Plan, meanwhile: Callable[[], None] = lambda: None, in_real_time: bool = False
) -> Iterator["ProcessEngine"]:
    """Fork the nodes and the emulator, and end them on leaving.

    `meanwhile` is called while they start. It may begin threads.
    """
    _allow_open_files(len(plan.nodes))
    timeout, runs_user_code = plan.scenario.clock.timeout, has_user_code(plan.scenario)
    with ExitStack() as stack:
        folder = _make_socket_folder()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        supervisor = stack.enter_context(Supervisor(timeout))
        # Hundreds of waiting children must not keep the processor busy with signs of life.
        crew = Crew(plan.nodes, plan.network, warm_up_for(plan), folder, min(timeout / 5, 2.0))
        if in_real_time and not runs_user_code:
            crew = replace(crew, core=stack.enter_context(_on_one_core()))
        if nursery := take_nursery(can_serve=not runs_user_code):
            nursery.begin(crew.fork, supervisor)
        else:
            pids = crew.fork(supervisor)
        engine = ProcessEngine(plan, folder, supervisor)
        stack.callback(engine.close)
        meanwhile()
        engine.await_ready(nursery.finish(supervisor) if nursery else pids)
        yield engine
        if runs_user_code:  # other children have nothing to finish
            engine.stop()


class ProcessEngine:
    """An `Engine` whose nodes work on several windows at once."""

    depth = 4

    def __init__(self, plan: Plan, folder: Path, supervisor: Supervisor) -> None:
        self._folder: Path | None = folder
        self._supervisor = supervisor
        self._rows = len(SIGNALS) + len(plan.nodes[0].own_signals)
        self._mailbox = Mailbox(folder, wire.ORCHESTRATOR, self._tend, PATIENCE)
        self._granted: deque[int] = deque()
        self._reports: defaultdict[int, list[tuple[Any, ...]]] = defaultdict(list)
        self._traffic: dict[int, bytes] = {}
        self._failure: tuple[RunError, float] | None = None

    def await_ready(self, pids: list[int]) -> None:
        """Wait until every child has started. The first of them is the emulator."""
        self.emulator_pid, *self.pids = pids
        for _ in pids:
            self._mailbox.expect("ready")

    def grant(self, until: int) -> None:
        """Let the children run the window that ends at `until`."""
        self._granted.append(until)
        self._mailbox.send(_LEADER, "grant", until=until)

    def collect(self) -> Window:
        """Wait for every report on the oldest outstanding window."""
        until = self._granted.popleft()
        while len(self._reports[until]) < len(self.pids) or until not in self._traffic:
            message = self._mailbox.receive()
            if message["kind"] == "traffic":
                self._traffic[message["until"]] = message["packets"]
            else:
                self._reports[message["until"]] += message["reports"]
        if self._folder:
            # One whole window has used every connection, so no end can leave the folder behind.
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None
        _, signals, metrics, remarks = zip(*sorted(self._reports.pop(until)), strict=True)
        return Window(
            until,
            [np.frombuffer(own).reshape(self._rows, -1) for own in signals],
            np.frombuffer(b"".join(metrics), Metrics.dtype),
            np.frombuffer(self._traffic.pop(until), PACKET),
            {vehicle: said for vehicle, said in enumerate(remarks) if said},
        )

    def stop(self) -> None:
        """Tell the children to end, and give them time to."""
        self._mailbox.send(_LEADER, "stop")
        self._supervisor.let_finish(patience=2.0)

    def close(self) -> None:
        """Close the sockets, whatever is still unsent."""
        self._mailbox.close(linger_ms=0)

    def _tend(self) -> None:
        if self._failure is None:
            try:
                self._supervisor.check()
            except RunError as error:
                self._failure = error, time.monotonic() + AFTERMATH
        elif time.monotonic() > self._failure[1]:
            raise self._failure[0]


@contextmanager
def _on_one_core() -> Iterator[int | None]:
    """Keep this process on its present core, which is given, where the system allows that.

    In real time a window goes down the string alone, and waking a second core only delays it.
    """
    if sys.platform != "linux" or (core := ctypes.CDLL(None).sched_getcpu()) < 0:
        yield None
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})
    try:
        yield core
    finally:
        os.sched_setaffinity(0, allowed)


def _make_socket_folder() -> Path:
    for parent in (tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm"):
        if len(os.fsencode(parent)) <= LONGEST_SOCKET_FOLDER:
            with suppress(OSError):
                return Path(tempfile.mkdtemp(prefix="platoon-", dir=parent))
    raise RunError("there is no place for the sockets. Set TMPDIR to a short, writable folder.")


def _allow_open_files(vehicles: int) -> None:
    needed = 4 * vehicles + 100
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < needed:
        if 0 <= hard < needed:
            raise RunError(
                f"{vehicles} vehicles need {needed} open files, and the limit is {hard}. "
                "Raise `ulimit -n`, or use --engine inline."
            )
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
