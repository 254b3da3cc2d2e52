"""Loads the compiled kernel, so that forked children share it and none has to compile."""

from functools import cache

from orchestrator.engines.inline import Platoon
from orchestrator.plan import make_plan
from orchestrator.scenario.loading import load_scenario


@cache
def load_kernel() -> None:
    plan = make_plan(load_scenario(None, {"duration": 0.3, "platoon.followers": 2}))
    Platoon(plan.nodes, plan.network).advance(plan.duration)
