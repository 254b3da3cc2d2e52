"""One process for each vehicle and one for the network, joined by ZeroMQ."""

import os
import resource
import shutil
import tempfile
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np

from network import emulator, wire
from network.link import PACKET
from network.wire import Mailbox, Message
from nodes import process, pulse
from nodes.plan import SIGNALS
from nodes.vehicle.tally import Tally
from orchestrator.engines.supervisor import Supervisor
from orchestrator.engines.warmup import load_kernel
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan
from orchestrator.storage.window import Window

LONGEST_SOCKET_FOLDER = 60
"""A socket's whole path must fit 103 bytes."""
_FIRST_TOLD = wire.node_address(0), wire.EMULATOR
"""Each follower hears of a window, and of the end, from the car ahead."""
PATIENCE = 0.1
"""The seconds after which a waiting orchestrator looks at its children."""
AFTERMATH = 0.5
"""After a failure, the windows already under way have this many seconds to reach the log."""


@contextmanager
def start_processes(plan: Plan) -> Iterator["ProcessEngine"]:
    """Fork the nodes and the emulator, and end them on leaving."""
    load_kernel(plan)
    _allow_open_files(len(plan.nodes))
    with ExitStack() as stack:
        folder = _make_socket_folder()
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        supervisor = stack.enter_context(Supervisor(plan.scenario.clock.timeout))
        engine = ProcessEngine(plan, folder, supervisor)
        stack.callback(engine.close)
        engine.await_ready()
        yield engine
        engine.stop()


class ProcessEngine:
    """An `Engine` whose nodes work on several windows at once."""

    depth = 4

    def __init__(self, plan: Plan, folder: Path, supervisor: Supervisor) -> None:
        self._folder, self._supervisor = folder, supervisor
        self._addresses: list[str] = []
        self._rows = len(SIGNALS) + len(plan.nodes[0].own_signals)
        # Hundreds of waiting children must not keep the processor busy with signs of life.
        self._patience = min(plan.scenario.clock.timeout / 5, 2.0)
        # Nor with trying to connect: each waits at this pipe until all have been forked.
        self._gate = os.pipe()
        try:
            self._fork_all(plan)
            self._mailbox = Mailbox(folder, wire.ORCHESTRATOR, self._tend, PATIENCE)
        finally:
            for end in self._gate:
                os.close(end)
        self._granted: deque[int] = deque()
        self._reports: defaultdict[int, list[Message]] = defaultdict(list)
        self._failure: tuple[RunError, float] | None = None

    def _fork_all(self, plan: Plan) -> None:
        network, seeds = plan.network, (plan.network.seed, plan.network.run)
        serve_network = partial(emulator.serve, network)
        self.emulator_pid = self._start("the emulator", wire.EMULATOR, serve_network)
        self.pids = [
            self._start(f"vehicle {i}", wire.node_address(i), partial(process.serve, node, *seeds))
            for i, node in enumerate(plan.nodes)
        ]

    def _start(self, name: str, address: str, serve: Callable[[Mailbox], None]) -> int:
        def work() -> None:
            gate, keeper = self._gate
            os.close(keeper)
            mailbox = Mailbox(self._folder, address, pulse.beat, self._patience)
            os.read(gate, 1)
            try:
                serve(mailbox)
            except Exception:
                mailbox.close(linger_ms=500)  # the windows before a failure belong in the log
                raise

        self._addresses.append(address)
        return self._supervisor.start(name, work)

    def await_ready(self) -> None:
        """Wait until every child has started."""
        for _ in self._addresses:
            self._mailbox.expect("ready")

    def grant(self, until: int) -> None:
        """Let the children run the window that ends at `until`."""
        self._granted.append(until)
        for address in _FIRST_TOLD:
            self._mailbox.send(address, "grant", until=until)

    def collect(self) -> Window:
        """Wait for every report on the oldest outstanding window."""
        until = self._granted.popleft()
        while len(self._reports[until]) < len(self._addresses):
            message = self._mailbox.receive()
            self._reports[message["until"]].append(message)
        if self._folder.exists():
            # One whole window has used every connection, so no end can leave the folder behind.
            shutil.rmtree(self._folder, ignore_errors=True)
        traffic, *nodes = sorted(self._reports.pop(until), key=lambda m: m.get("vehicle", -1))
        return Window(
            until,
            [np.frombuffer(node["signals"]).reshape(self._rows, -1) for node in nodes],
            np.frombuffer(b"".join(node["tally"] for node in nodes), Tally.dtype),
            np.frombuffer(traffic["packets"], PACKET),
            {node["vehicle"]: node["remarks"] for node in nodes if node["remarks"]},
        )

    def stop(self) -> None:
        """Tell the children to end, and give them time to."""
        for address in _FIRST_TOLD:
            self._mailbox.send(address, "stop")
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
