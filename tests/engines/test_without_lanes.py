from unittest.mock import Mock

import numpy as np

from nodes.lanes import NoLanesError
from orchestrator import load_scenario
from orchestrator.planning.plan import make_plan
from orchestrator.studies.batch import _Runner


def test_without_lanes_a_study_goes_one_by_one_to_the_same_bits(monkeypatch):
    plan = make_plan(load_scenario(None, {"platoon.followers": 2, "duration": 10}))
    in_lanes = list(_Runner(plan).make(range(2)))
    monkeypatch.setattr("orchestrator.engines.whole_run._features", Mock(side_effect=NoLanesError))
    assert _Runner(plan)._compiled_loop.width == 1
    for one, other in zip(in_lanes, _Runner(plan).make(range(2)), strict=True):
        for name in one.metrics.dtype.names:
            np.testing.assert_array_equal(one.metrics[name], other.metrics[name], name)
        assert one[1].tobytes() == other[1].tobytes()
