"""Loads the compiled kernel, so that forked children share it and none has to compile."""

from functools import cache
from typing import Any

from nodes.plan import with_code
from nodes.triggers.plan import asks_every_tick
from nodes.user.call import Call
from nodes.user.contract import TriggerConfig
from nodes.user.hook import Hook, python_hook
from orchestrator.engines.inline import WarmUp
from orchestrator.planning.plan import Plan, make_plan
from orchestrator.scenario.loading import load_scenario


class _NeverSends:
    def bind(self, config: TriggerConfig, call: Call) -> Hook:
        def look_ahead() -> int:
            assert call.forecast
            call.forecast(1)  # as a device's code does
            return 0

        return python_hook(look_ahead)


def load_kernel(plan: Plan | None = None) -> None:
    """Load what the plan's nodes will call, or with no plan what any could."""
    warm_up_for(plan).run()


def warm_up_for(plan: Plan | None) -> WarmUp:
    """A run that calls all that this plan's will."""
    if plan is None:
        return _warm_up(has_sampled_law=True, asks_at_ticks=True)
    radios = (node.radio for node in plan.nodes if node.radio)
    return _warm_up(not all(plan.has_chi), any(map(asks_every_tick, radios)))


@cache
def _warm_up(has_sampled_law: bool, asks_at_ticks: bool) -> WarmUp:
    keys: dict[str, Any] = {"duration": 0.03, "platoon.followers": 3}
    keys |= {"vehicle.3.controller": "idm"} if has_sampled_law else {}
    plan = make_plan(load_scenario(None, keys))
    nodes = with_code(plan.nodes, 2, lambda _: _NeverSends()) if asks_at_ticks else plan.nodes
    return WarmUp(nodes, plan.network)
