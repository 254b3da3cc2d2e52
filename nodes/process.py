"""The node process: one vehicle behind its sockets."""

import numpy as np

from network import wire
from network.link import NO_PACKETS
from network.records import Structs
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
    while (grant := mailbox.expect("grant", "stop"))["kind"] == "grant":
        step = node.advance(grant["until"], *_inputs(plan, mailbox))
        _publish(plan, mailbox, grant["until"], step)


def _inputs(plan: NodePlan, mailbox: Mailbox) -> tuple[Structs[View], Records]:
    ahead, arrivals = NO_VIEW, NO_PACKETS
    if not plan.demand:
        ahead = View.from_bytes(mailbox.expect("sensor")["view"])
    if plan.hears_packets:
        rows = mailbox.expect("delivery")["packets"]
        arrivals = wire.unpack_packets(rows, wire.DELIVERED_FIELDS)
    return ahead, arrivals


def _publish(plan: NodePlan, mailbox: Mailbox, until: int, step: Step) -> None:
    if plan.radio:
        rows = wire.pack_packets(step.packets, wire.SENT_FIELDS)
        mailbox.send(wire.EMULATOR, "packets", sender=plan.vehicle, until=until, packets=rows)
    if plan.has_follower:
        mailbox.send(wire.node_address(plan.vehicle + 1), "sensor", view=step.view.tobytes())
    mailbox.send(
        wire.ORCHESTRATOR,
        "report",
        vehicle=plan.vehicle,
        until=until,
        signals=step.signals.tobytes(),
        tally=step.tally.tobytes(),
        remarks=step.remarks,
    )
