"""Loads the compiled kernel, so that forked children share it and none has to compile."""

from functools import cache

from network.units import Record
from nodes.plan import with_code
from nodes.user.contract import TriggerConfig
from nodes.user.hook import Hook, python_hook
from orchestrator.engines.inline import Platoon
from orchestrator.planning.plan import make_plan
from orchestrator.scenario.loading import load_scenario


class _NeverSends:
    def bind(self, config: TriggerConfig, sample: Record) -> Hook:
        return python_hook(lambda: 0)


@cache
def load_kernel() -> None:
    """Run a tiny platoon that calls every compiled function."""
    plan = make_plan(
        load_scenario(
            None, {"duration": 0.01, "platoon.followers": 4, "vehicle.4.controller": "idm"}
        )
    )
    Platoon(with_code(plan.nodes, 2, lambda _: _NeverSends()), plan.network).advance(plan.duration)
