"""The scenarios and helpers that the tests of `risk` share."""

import pytest

from orchestrator import load_scenario
from orchestrator.progress import unwatched
from orchestrator.risks.execute import execute, make_risk_request
from orchestrator.studies.execute import StudyOptions

ALONE = StudyOptions(workers=1)
STOP = {
    "duration": 8.0,
    "platoon": {"followers": 1, "headway": 0.4, "actuator_lag": 0.3, "damping": 0.0}
    | {"max_braking": 7.0, "no_reversing": True},
    "vehicle": {"0": {"headway": 0.2}},
    "leader": {"speed": 25.0, "steps": [[1.0, -6.0]]},
    "trigger": {"kind": "periodic", "mati": 0.1},
    "link": {"mode": "broadcast", "first": "delayed", "delay": {"law": "constant", "value": 0.02}},
}
TWO_BRAKINGS = {"duration": 33.0, "trigger.mati": 0.2, "link.loss": 0.005} | {
    "leader.steps": [[1.0, -6.0], [4.0, 0.0], [6.0, 2.0], [15.0, 0.0], [25.0, -6.0]]
}
TRUCK = {
    "duration": 20.0,
    "platoon": {"followers": 1, "headway": 1.0, "actuator_lag": 0.4, "damping": 0.0},
    "platoon.no_reversing": True,
    "vehicle.1": {"max_acceleration": 0.5, "max_braking": 1.5},
    "leader": {"speed": 5.0, "steps": [[1.0, 2.0], [11.0, 0.0]]},
}


def assess(keys, tables=None, out=None, fixed_start=True, **asked):
    """The summary of an estimate made in this process, for these tables or else for stop.toml."""
    source = load_scenario(None, tables) if tables else "stop.toml"
    request = make_risk_request(source, keys, fixed_start=fixed_start, **asked)
    return execute(request, out, ALONE, unwatched)


def assert_meets(answer, truth):
    low, high = answer["interval"]
    assert low <= truth <= high < 2 * low, (low, truth, high)
    assert answer["probability"] == pytest.approx(truth, rel=0.15, abs=0), answer["probability"]
