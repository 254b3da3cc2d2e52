"""Gives one vehicle the inputs that it had in a run, from the run's packet log alone.

The cars ahead need no triggers for that, so none of the run's own trigger code is run.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from network.link import PACKET, Link, join
from network.units import Records, all_nanoseconds, nanoseconds
from nodes.node import NO_VIEW, Node
from nodes.plan import window_ends, with_code
from nodes.user.call import Call
from nodes.user.contract import TriggerConfig
from nodes.user.hook import Hook, python_hook
from orchestrator.engines.isolated import in_child
from orchestrator.planning.plan import Plan
from orchestrator.runs.result import packets_of


def replay(plan: Plan, log: Records, vehicle: int) -> Records:
    """What the plan's trigger for `vehicle` sends, as the packets of a `Run`."""
    from orchestrator.storage.logs import packet_batch

    job = partial(_drive, plan, log, vehicle, plan.duration)
    return packets_of(packet_batch(in_child(job, plan.scenario.clock.timeout)))


def _drive(plan: Plan, log: Records, vehicle: int, end: int) -> Records:
    [link] = (link for link in plan.network.links if link.sender == vehicle)
    outgoing = Link(link, plan.network.seed, plan.network.run)
    silent = [replace(node, radio=None) for node in plan.nodes[:vehicle]]
    nodes = [Node(node, outgoing.busy_times) for node in (*silent, plan.nodes[vehicle])]
    heard = [_delivered(log, sender) for sender in range(-1, vehicle)]
    settled = []
    for start, until in pairwise([0, *window_ends(end, plan.window)]):
        ahead = NO_VIEW
        for node, packets in zip(nodes, heard, strict=True):
            first, last = np.searchsorted(packets["arrived"], [start, until])
            step = node.advance(until, ahead, packets[first:last])
            ahead = step.view
        settled.append(outgoing.carry(step.packets, until)[1])
    return join([*settled, outgoing.in_flight])


def _delivered(log: Records, sender: int) -> Records:
    rows = log[(log["sender"] == sender) & (log["fate"] == "delivered")]
    packets = np.zeros(len(rows), PACKET)
    packets["value"] = rows["value"]
    for name in ("sent", "arrived"):
        packets[name] = all_nanoseconds(rows[name])
    return packets


def inputs_at(plan: Plan, log: Records, vehicle: int, time: float) -> dict[str, Any]:
    """The sample that a trigger saw at `time`, in the run that has this log."""
    sends = set(all_nanoseconds(log["sent"][log["sender"] == vehicle]).tolist())
    script = _Script(sends, nanoseconds(time), {})
    nodes = with_code(plan.nodes, vehicle, lambda _: script)
    _drive(replace(plan, nodes=nodes), log, vehicle, nanoseconds(time) + 1)
    return script.seen


@dataclass(frozen=True)
class _Script:
    """Sends when the log says, and keeps one tick's sample."""

    sends: set[int]
    time: int
    seen: dict[str, Any]

    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        sample = np.asarray(call.sample)[0]

        def decide() -> int:
            if sample["time_ns"] == self.time:
                names = (
                    "time",
                    "since_sent",
                    "u",
                    "last_sent",
                    "chi",
                    "position",
                    "speed",
                    "acceleration",
                )
                self.seen.update({n: float(sample[n]) for n in names}, busy=bool(sample["busy"]))
            return int(sample["time_ns"] in self.sends)

        return python_hook(decide)
