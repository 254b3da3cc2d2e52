"""The main loop of a vehicle's process, and the start-up that it shares with the emulator's.

For each window of time, a vehicle receives the motion of the car ahead and its own packets,
advances, and sends its results on. docs/development/architecture.md lists the messages.
`may_deliver` says whether a packet of the sender may arrive in the window.
"""

from collections.abc import Callable
from multiprocessing.connection import Connection

import numpy as np

from network import wire
from network.link import NO_PACKETS
from network.units import Integers, Records
from network.wire import Mailbox, Message, Transport
from nodes import heartbeat
from nodes.node import NO_VIEW, Node
from nodes.plan import NodePlan, Step
from nodes.vehicle.pieces import View
from nodes.window import Workspace

MOST_FORWARDED_BYTES = 8192
"""To save messages, a vehicle's report to the orchestrator is passed down the string inside the
`sensor` message, until the reports in that message make this many bytes."""


def connect_and_run(
    transport: Transport,
    poll_interval: float,
    address: str,
    work: Callable[[Mailbox], None],
    parent: Connection,
) -> None:
    """Listen at `address`, learn from the parent where the others listen, and do `work`.

    While it waits, the process gives a heartbeat every `poll_interval` seconds.
    """
    mailbox = Mailbox(transport, address, heartbeat.beat, poll_interval)
    parent.send(mailbox.peers[address])
    while not parent.poll(poll_interval):
        heartbeat.beat()
    mailbox.peers = parent.recv()
    try:
        work(mailbox)
    finally:
        mailbox.close(linger_ms=500)  # so that the windows before a failure reach the log


def serve(plan: NodePlan, seed: int, run: int, mailbox: Mailbox) -> None:
    """Simulate one vehicle through each window that the clock grants, until told to stop."""

    def busy_times(first: int) -> Integers:
        mailbox.send(wire.EMULATOR, "ask_busy", sender=plan.vehicle, first=first)
        return np.frombuffer(bytearray(mailbox.expect("busy")["times"]), np.int64)

    node = Node(plan, Workspace(), busy_times, seed, run)
    mailbox.send(wire.ORCHESTRATOR, "ready")
    # The leader is granted each window, and the others learn of it with their sensor's view.
    while (window := mailbox.expect("grant", "sensor", "stop"))["kind"] != "stop":
        ahead = View.within(window["view"]) if "view" in window else NO_VIEW
        step = node.advance(window["until"], ahead, _arrivals(plan, mailbox, window))
        _publish(plan, mailbox, window, step)
    mailbox.send(
        wire.node_address(plan.vehicle + 1) if plan.has_follower else wire.EMULATOR, "stop"
    )


def _arrivals(plan: NodePlan, mailbox: Mailbox, window: Message) -> Records:
    """The window's arrivals. A car that hears the leader gets a message even if none arrive."""
    if not plan.hears or (plan.hears == (plan.vehicle - 1,) and not window["may_deliver"]):
        return NO_PACKETS
    return wire.packets_in(mailbox.expect("delivery"))


def _publish(plan: NodePlan, mailbox: Mailbox, window: Message, step: Step) -> None:
    """Send a window's results to the emulator, the car behind and the orchestrator."""
    until, senders, may_deliver = window["until"], window.get("senders", 0), step.may_deliver
    if step.packets is not None:
        sent, senders = step.packets.tobytes(), senders + 1
        fields = {"sender": plan.vehicle, "until": until, "may_deliver": may_deliver}
        mailbox.send(wire.EMULATOR, "packets", packets=sent, **fields)
    own = plan.vehicle, step.signals.data, step.metrics, step.remarks
    reports = *window.get("reports", ()), own
    size = len(reports) * (step.signals.nbytes + len(step.metrics))
    forwarded = reports if plan.has_follower and size < MOST_FORWARDED_BYTES else ()
    if plan.has_follower:
        behind, view = wire.node_address(plan.vehicle + 1), step.view.tobytes()
        fields = {"until": until, "may_deliver": may_deliver, "senders": senders}
        mailbox.send(behind, "sensor", view=view, reports=forwarded, **fields)
    else:
        mailbox.send(wire.EMULATOR, "passed", until=until, senders=senders)
    if not forwarded:
        mailbox.send(wire.ORCHESTRATOR, "reports", until=until, reports=reports)
