"""The processes of a run: the emulator, and a node for each vehicle."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from network import emulator, wire
from network.emulator import NetworkPlan
from network.wire import Mailbox
from nodes import heartbeat, process
from nodes.plan import NodePlan
from orchestrator.engines.inline import WarmUp
from orchestrator.engines.nursery import Parent


@dataclass(frozen=True)
class Crew:
    """All that they are told. Their sockets go in `folder`."""

    nodes: tuple[NodePlan, ...]
    network: NetworkPlan
    warm_up: WarmUp
    folder: Path
    patience: float
    """The seconds between a waiting child's signs of life."""
    core: int | None = None
    """The one to which they are all confined, if any."""

    def fork(self, parent: Parent) -> list[int]:
        """Returns the pids, of which the emulator's is the first."""
        self.warm_up.run()
        seeds = self.network.seed, self.network.run
        roles = {"the emulator": (wire.EMULATOR, partial(emulator.serve, self.network))}
        for n, node in enumerate(self.nodes):
            roles[f"vehicle {n}"] = wire.node_address(n), partial(process.serve, node, *seeds)
        # Hundreds of children must not keep the processor busy with trying to connect, so each
        # waits at this pipe until all have been forked.
        gate, keeper = os.pipe()

        def work(address: str, serve: Callable[[Mailbox], None]) -> None:
            os.close(keeper)
            if self.core is not None:
                os.sched_setaffinity(0, {self.core})
            mailbox = Mailbox(self.folder, address, heartbeat.beat, self.patience)
            os.read(gate, 1)
            parent.await_adoption()
            try:
                serve(mailbox)
            except Exception:
                mailbox.close(linger_ms=500)  # the windows before a failure belong in the log
                raise

        try:
            return [parent.start(name, partial(work, *role)) for name, role in roles.items()]
        finally:
            os.close(gate)
            os.close(keeper)
