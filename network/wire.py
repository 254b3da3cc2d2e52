"""Messages between processes: msgpack maps over ZeroMQ. The architecture page lists them."""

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


class Transport:
    """How one run's processes reach each other, in a way that admits no other user.

    That is by Unix sockets in a private `folder`, or else by TCP on the loopback interface with
    CURVE. A peer must then know the listener's public key, which never crosses a socket and is as
    secret as the private one: both are made for the run, and reach the children by their pipes.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder, self._keys = folder, None if folder else zmq.curve_keypair()

    def listen(self, inbox: "zmq.Socket[bytes]", address: str) -> str:
        """Bind a socket, and return its endpoint."""
        if self._keys:
            inbox.curve_server, inbox.curve_secretkey = True, self._keys[1]
        inbox.bind(f"ipc://{self.folder / address}" if self.folder else "tcp://127.0.0.1:*")
        return inbox.getsockopt_string(zmq.LAST_ENDPOINT)

    def connect(self, outbox: "zmq.Socket[bytes]", endpoint: str) -> None:
        """Connect a socket to an endpoint from `listen`."""
        if self._keys:
            outbox.curve_publickey, outbox.curve_secretkey = self._keys
            outbox.curve_serverkey = self._keys[0]
        outbox.connect(endpoint)


class Mailbox:
    """A process's one inbox, and an outbox for each peer. PUSH and PULL never drop a message.

    `on_wait` is called about every `poll_interval` seconds of a wait, and may raise to end it.
    Before sending, put the endpoints of the others in `peers`, by their addresses.
    """

    def __init__(
        self, transport: Transport, address: str, on_wait: Callable[[], None], poll_interval: float
    ) -> None:
        self._transport, self._on_wait = transport, on_wait
        self._poll_interval, self._due = poll_interval, 0.0
        self._context = zmq.Context()
        self._context.setsockopt(zmq.RECONNECT_IVL, 5)
        self._context.setsockopt(zmq.RECONNECT_IVL_MAX, 200)
        self._context.setsockopt(zmq.BACKLOG, 1024)
        self._context.setsockopt(zmq.RCVTIMEO, round(1000 * poll_interval))
        self._context.setsockopt(zmq.SNDTIMEO, round(1000 * poll_interval))
        self._inbox = self._context.socket(zmq.PULL)
        self.peers = {address: transport.listen(self._inbox, address)}
        self._packer = msgpack.Packer(autoreset=False)
        self._outboxes: dict[str, zmq.Socket[bytes]] = {}
        self._early: defaultdict[str, deque[Message]] = defaultdict(deque)

    def send(self, address: str, kind: str, **fields: Any) -> None:
        """Send a message, and wait only if the peer is far behind."""
        if address not in self._outboxes:
            self._outboxes[address] = self._context.socket(zmq.PUSH)
            self._transport.connect(self._outboxes[address], self.peers[address])
        self._packer.reset()
        self._packer.pack({"kind": kind, **fields})
        while True:
            try:
                with self._packer.getbuffer() as frame:
                    self._outboxes[address].send(frame)
                return
            except zmq.Again:
                self._on_wait()

    def receive(self) -> Message:
        """The next message of any kind."""
        while True:
            if (now := monotonic()) >= self._due:
                self._due = now + self._poll_interval / 2
                self._on_wait()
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
