"""The node process: one vehicle behind its sockets."""

import numpy as np

from network import wire
from network.link import NO_PACKETS
from network.units import Integers, Records
from network.wire import Mailbox
from nodes.node import NO_VIEW, Node
from nodes.plan import NodePlan, Step
from nodes.vehicle.pieces import View


def serve(plan: NodePlan, seed: int, run: int, mailbox: Mailbox) -> None:
    """Run each window that is granted, until told to stop."""

    def busy_times(first: int) -> Integers:
        mailbox.send(wire.EMULATOR, "ask_busy", sender=plan.vehicle, first=first)
        return np.array(mailbox.expect("busy")["times"], np.int64)

    node = Node(plan, busy_times, seed, run)
    mailbox.send(wire.ORCHESTRATOR, "ready")
    # The leader is granted each window, and the others learn of it with their sensor's view.
    while (window := mailbox.expect("grant", "sensor", "stop"))["kind"] != "stop":
        ahead = View.from_bytes(window["view"]) if "view" in window else NO_VIEW
        step = node.advance(window["until"], ahead, _arrivals(plan, mailbox))
        _publish(plan, mailbox, window["until"], step)
    if plan.has_follower:
        mailbox.send(wire.node_address(plan.vehicle + 1), "stop")
        mailbox.close(linger_ms=500)


def _arrivals(plan: NodePlan, mailbox: Mailbox) -> Records:
    if not plan.hears_packets:
        return NO_PACKETS
    return wire.unpack_packets(mailbox.expect("delivery")["packets"], wire.DELIVERED_FIELDS)


def _publish(plan: NodePlan, mailbox: Mailbox, until: int, step: Step) -> None:
    if plan.radio:
        rows = wire.pack_packets(step.packets, wire.SENT_FIELDS)
        mailbox.send(wire.EMULATOR, "packets", sender=plan.vehicle, until=until, packets=rows)
    if plan.has_follower:
        behind = wire.node_address(plan.vehicle + 1)
        mailbox.send(behind, "sensor", until=until, view=step.view.tobytes())
    mailbox.send(
        wire.ORCHESTRATOR,
        "report",
        vehicle=plan.vehicle,
        until=until,
        signals=step.signals.tobytes(),
        tally=step.tally.tobytes(),
        remarks=step.remarks,
    )
