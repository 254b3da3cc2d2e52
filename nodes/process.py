"""The node process: one vehicle behind its sockets."""

import msgpack
import numpy as np

from network import wire
from network.link import NO_PACKETS
from network.units import Integers, Records
from network.wire import Mailbox, Message
from nodes.node import NO_VIEW, Node
from nodes.plan import NodePlan, Step
from nodes.vehicle.pieces import View

MOST_CARRIED = 16_384
"""Reports ride along with the sensor, which saves messages, until they make this many bytes."""


def serve(plan: NodePlan, seed: int, run: int, mailbox: Mailbox) -> None:
    """Run each window that is granted, until told to stop."""

    def busy_times(first: int) -> Integers:
        mailbox.send(wire.EMULATOR, "ask_busy", sender=plan.vehicle, first=first)
        return np.frombuffer(bytearray(mailbox.expect("busy")["times"]), np.int64)

    node = Node(plan, busy_times, seed, run)
    mailbox.send(wire.ORCHESTRATOR, "ready")
    # The leader is granted each window, and the others learn of it with their sensor's view.
    while (window := mailbox.expect("grant", "sensor", "stop"))["kind"] != "stop":
        ahead = View.from_bytes(window["view"]) if "view" in window else NO_VIEW
        step = node.advance(window["until"], ahead, _arrivals(plan, mailbox, window))
        _publish(plan, mailbox, window, step)
    mailbox.send(
        wire.node_address(plan.vehicle + 1) if plan.has_follower else wire.EMULATOR, "stop"
    )
    mailbox.close(linger_ms=500)


def _arrivals(plan: NodePlan, mailbox: Mailbox, window: Message) -> Records:
    """The emulator has something to say only after a sender has spoken to it."""
    if not plan.hears or plan.hears[0] not in window["senders"]:
        return NO_PACKETS
    return wire.packets_in(mailbox.expect("delivery"))


def _publish(plan: NodePlan, mailbox: Mailbox, window: Message, step: Step) -> None:
    until, senders = window["until"], window.get("senders", ())
    if step.packets is not None:
        sent = step.packets.tobytes()
        mailbox.send(wire.EMULATOR, "packets", sender=plan.vehicle, until=until, packets=sent)
        senders += (plan.vehicle,)
    own = msgpack.packb((plan.vehicle, step.signals.tobytes(), step.tally, step.remarks))
    reports = window.get("reports", b"") + own
    carried = reports if plan.has_follower and len(reports) < MOST_CARRIED else b""
    if plan.has_follower:
        behind, view = wire.node_address(plan.vehicle + 1), step.view.tobytes()
        mailbox.send(behind, "sensor", until=until, view=view, senders=senders, reports=carried)
    else:
        mailbox.send(wire.EMULATOR, "passed", until=until, senders=senders)
    if not carried:
        mailbox.send(wire.ORCHESTRATOR, "reports", until=until, reports=reports)
