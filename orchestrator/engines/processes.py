"""The default engine: a process for each vehicle and one for the emulator, joined by ZeroMQ.

A vehicle's `remarks` are what its user code's binding adds to the run's summary.
"""

import shutil
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np

from network import emulator, wire
from network.link import PACKET
from network.wire import Mailbox, Transport
from nodes import process
from nodes.plan import SIGNALS
from nodes.system import resources
from nodes.vehicle.metrics import Metrics
from orchestrator.engines.inline import load_kernel
from orchestrator.engines.supervisor import Supervisor
from orchestrator.errors import RunError
from orchestrator.planning.plan import Plan
from orchestrator.scenario.topology import has_user_code
from orchestrator.storage.window import Window

POLL_INTERVAL = 0.1
"""The seconds after which a waiting orchestrator checks its children."""
GRACE = 0.5
"""After a failure, the windows already under way have this many seconds to reach the log."""

_LEADER = wire.node_address(0)


@contextmanager
def start_processes(
    plan: Plan, meanwhile: Callable[[], None] = lambda: None, in_real_time: bool = False
) -> Iterator["ProcessEngine"]:
    """Start the nodes and the emulator, and end them on leaving.

    `meanwhile` is called while they start. It may begin threads.
    """
    needed, limit = 4 * len(plan.nodes) + 100, resources.limit_on("NOFILE")
    if limit and limit < needed:
        raise RunError(
            f"{len(plan.nodes)} vehicles need {needed} open files, and the limit is {limit}. "
            "Raise `ulimit -n`, or use --engine inline."
        )
    load_kernel(plan)
    runs_user_code = has_user_code(plan.scenario)
    with ExitStack() as stack:
        transport = Transport(stack.enter_context(resources.socket_folder()))
        supervisor = stack.enter_context(Supervisor(plan.scenario.clock.timeout))
        if in_real_time and not runs_user_code:
            # Only one window is under way at a time, and waking a second core only delays it.
            stack.enter_context(resources.on_one_core())
        engine = ProcessEngine(plan, transport, supervisor)
        stack.callback(engine.mailbox.close, linger_ms=0)
        engine.connect(meanwhile)
        yield engine
        if runs_user_code:  # other children have nothing to finish
            engine.stop()


class ProcessEngine:
    """An `Engine` whose nodes work on several windows at once."""

    depth = 4

    def __init__(self, plan: Plan, transport: Transport, supervisor: Supervisor) -> None:
        roles = {wire.EMULATOR: ("the emulator", partial(emulator.serve, plan.network))}
        for n, node in enumerate(plan.nodes):
            serve = partial(process.serve, node, plan.network.seed, plan.network.run)
            roles[wire.node_address(n)] = f"vehicle {n}", serve
        # Hundreds of waiting children must not keep the processor busy with heartbeats.
        start = partial(process.connect_and_run, transport, min(supervisor.timeout / 5, 2.0))
        self._children = {
            address: supervisor.start(name, partial(start, address, serve))
            for address, (name, serve) in roles.items()
        }
        self.emulator_pid, *self.pids = (child.pid for child in self._children.values())
        # ZeroMQ starts threads, so it comes after the forks.
        self.mailbox = Mailbox(transport, wire.ORCHESTRATOR, self._check_children, POLL_INTERVAL)
        self._supervisor, self._folder = supervisor, transport.folder
        self._rows = len(SIGNALS) + len(plan.nodes[0].own_signals)
        self._granted: deque[int] = deque()
        self._reports: defaultdict[int, list[tuple[Any, ...]]] = defaultdict(list)
        self._traffic: dict[int, bytes] = {}
        self._failure: tuple[RunError, float] | None = None

    def connect(self, meanwhile: Callable[[], None]) -> None:
        """Give every child the endpoints that it sends to, and wait until all are ready."""
        for address, child in self._children.items():
            self.mailbox.peers[address] = self._supervisor.receive(child)
        peers = self.mailbox.peers
        for n, (address, child) in enumerate(self._children.items()):
            # The emulator is the first child, so the vehicle behind child n has the number n.
            near = peers.keys() & {wire.ORCHESTRATOR, wire.EMULATOR, wire.node_address(n)}
            needed = peers.keys() if address == wire.EMULATOR else near
            with suppress(OSError):  # the supervisor reports a dead child
                child.pipe.send({peer: peers[peer] for peer in needed})
        meanwhile()
        for _ in self._children:
            self.mailbox.expect("ready")

    def grant(self, until: int) -> None:
        """Let the children run the window that ends at `until`."""
        self._granted.append(until)
        self.mailbox.send(_LEADER, "grant", until=until)

    def collect(self) -> Window:
        """Wait for every report on the oldest outstanding window."""
        until = self._granted.popleft()
        while len(self._reports[until]) < len(self.pids) or until not in self._traffic:
            message = self.mailbox.receive()
            if message["kind"] == "traffic":
                self._traffic[message["until"]] = message["packets"]
            else:
                self._reports[message["until"]] += message["reports"]
        if self._folder:
            # Every connection is now open. Remove the folder, so that no crash can leave it.
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder = None
        _, signals, metrics, remarks = zip(*sorted(self._reports.pop(until)), strict=True)
        return Window(
            until,
            [np.frombuffer(own).reshape(self._rows, -1) for own in signals],
            np.frombuffer(b"".join(metrics), Metrics.dtype),
            np.frombuffer(self._traffic.pop(until), PACKET),
            {vehicle: remark for vehicle, remark in enumerate(remarks) if remark},
        )

    def stop(self) -> None:
        """Tell the children to end, and give them time to."""
        self.mailbox.send(_LEADER, "stop")
        deadline = time.monotonic() + 2.0
        for child in self._children.values():
            child.status(timeout=deadline - time.monotonic())

    def _check_children(self) -> None:
        if self._failure is None:
            try:
                self._supervisor.check()
            except RunError as error:
                self._failure = error, time.monotonic() + GRACE
        elif time.monotonic() > self._failure[1]:
            raise self._failure[0]
