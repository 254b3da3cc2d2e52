"""Loads the compiled kernel, so that forked children share it and none has to compile."""

from functools import cache

from nodes.plan import with_code
from nodes.triggers.transmitter import asks_every_tick
from nodes.user.call import Call
from nodes.user.contract import TriggerConfig
from nodes.user.hook import Hook, python_hook
from orchestrator.engines.inline import Platoon
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.loading import load_scenario


class _NeverSends:
    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        return python_hook(lambda: 0)


def load_kernel(plan: Plan | None = None) -> None:
    """Load what the plan's nodes will call, or with no plan what any could."""
    if plan is None:
        _run_tiny_platoon(has_sampled_law=True, asks_at_ticks=True)
    else:
        radios = (node.radio for node in plan.nodes if node.radio)
        _run_tiny_platoon(not all(plan.has_chi), any(map(asks_every_tick, radios)))


@cache
def _run_tiny_platoon(has_sampled_law: bool, asks_at_ticks: bool) -> None:
    last = {"vehicle.4.controller": "idm"} if has_sampled_law else {}
    plan = make_plan(load_scenario(None, {"duration": 0.01, "platoon.followers": 4, **last}))
    nodes = with_code(plan.nodes, 2, lambda _: _NeverSends()) if asks_at_ticks else plan.nodes
    Platoon(nodes, plan.network).advance(plan.duration)
