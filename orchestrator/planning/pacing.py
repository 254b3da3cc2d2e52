"""What devices need to know of a run in real time."""

from dataclasses import replace

from network.units import SECOND
from nodes.plan import with_code
from nodes.user.device.code import DeviceCode
from orchestrator.planning.plan import Plan

DEVICE_WINDOW = SECOND // 5
"""Long enough to spread a USB adapter's latency, of up to 16 ms, over many ticks."""


def in_real_time(plan: Plan) -> Plan:
    """The plan with each device told how long a window is, so that it can judge its line."""
    nodes, window = plan.nodes, plan.window / SECOND
    for node in plan.nodes:
        if node.radio and isinstance(node.radio.trigger.code, DeviceCode):
            nodes = with_code(nodes, node.vehicle, lambda code: replace(code, window=window))
    return replace(plan, nodes=nodes)
