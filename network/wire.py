"""Messages between processes: msgpack maps over ZeroMQ.

docs/development/architecture.md lists them.
"""

from collections import defaultdict, deque
from collections.abc import Callable
from pathlib import Path
from time import monotonic
from typing import Any

import msgpack
import numpy as np
import zmq

from network.link import Packet
from network.units import Records

Message = dict[str, Any]

ORCHESTRATOR = "orchestrator"
EMULATOR = "emulator"


def node_address(vehicle: int) -> str:
    """The name of a vehicle's mailbox."""
    return f"node-{vehicle}"


def packets_in(message: Message) -> Records:
    """A message's `packets`, which travel as the bytes of their records."""
    return np.asarray(Packet.within(message["packets"]))


class Mailbox:
    """A process's one inbox, and an outbox for each peer. PUSH and PULL never drop a message.

    `tend` is called about every `patience` seconds while waiting; it may raise to end the wait.
    """

    def __init__(
        self, folder: Path, address: str, tend: Callable[[], None], patience: float
    ) -> None:
        self._folder, self._tend, self._patience, self._tend_at = folder, tend, patience, 0.0
        self._context = zmq.Context()
        self._context.setsockopt(zmq.RECONNECT_IVL, 5)
        self._context.setsockopt(zmq.RECONNECT_IVL_MAX, 200)
        self._context.setsockopt(zmq.BACKLOG, 1024)
        self._context.setsockopt(zmq.RCVTIMEO, round(1000 * patience))
        self._context.setsockopt(zmq.SNDTIMEO, round(1000 * patience))
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.bind(self._endpoint(address))
        self._packer = msgpack.Packer(autoreset=False)
        self._outboxes: dict[str, zmq.Socket[bytes]] = {}
        self._early: defaultdict[str, deque[Message]] = defaultdict(deque)

    def send(self, address: str, kind: str, **fields: Any) -> None:
        """Send a message, and wait only if the peer is far behind."""
        if address not in self._outboxes:
            self._outboxes[address] = self._context.socket(zmq.PUSH)
            self._outboxes[address].connect(self._endpoint(address))
        self._packer.reset()
        self._packer.pack({"kind": kind, **fields})
        while True:
            try:
                with self._packer.getbuffer() as frame:
                    self._outboxes[address].send(frame)
                return
            except zmq.Again:
                self._tend()

    def receive(self) -> Message:
        """The next message of any kind."""
        while True:
            if (now := monotonic()) >= self._tend_at:
                self._tend_at = now + self._patience / 2
                self._tend()
            try:
                message: Message = msgpack.unpackb(self._inbox.recv(), use_list=False)
                return message
            except zmq.Again:
                continue

    def expect(self, *kinds: str) -> Message:
        """The next message of one of these kinds. Others are kept for later, in order."""
        while True:
            for kind in kinds:
                if self._early[kind]:
                    return self._early[kind].popleft()
            message = self.receive()
            self._early[message["kind"]].append(message)

    def close(self, linger_ms: int) -> None:
        """Give unsent messages this long to leave."""
        self._context.destroy(linger=linger_ms)

    def _endpoint(self, address: str) -> str:
        return f"ipc://{self._folder / address}"
