import sys
from pathlib import Path

import pytest
from pydantic import create_model

from orchestrator import InputError, RunError, certify, load_scenario, solve_lmi
from orchestrator.certificate.coverage import exclusions_of
from orchestrator.scenario import model, vehicles

from support import constant

PERIODIC = {"trigger.kind": "periodic"}
CODE = {"trigger.kind": "c", "trigger.source": "never-opened.c"}


def with_made_up_key(table, value):
    wider = create_model("Wider", __base__=type(table), made_up=(float, 1.0))
    return wider.model_construct(**dict(table), made_up=value)


@pytest.mark.parametrize("table", ["", "platoon", "trigger", "link", "link.delay"])
@pytest.mark.parametrize("value", [1.0, 0.5])
def test_a_made_up_key_is_covered_only_at_its_default(table, value, monkeypatch):
    def widened(section, path):
        if not path:
            return with_made_up_key(section, value)
        return section.model_copy(update={path[0]: widened(getattr(section, path[0]), path[1:])})

    if table == "platoon":
        wider = create_model("Wider", __base__=model.VehicleKeys, made_up=(float, 1.0))
        monkeypatch.setattr(model, "VehicleKeys", wider)
        monkeypatch.setattr(vehicles, "VehicleKeys", wider)
        scenario = load_scenario("demo", {"vehicle.3.made_up": value})
    else:
        scenario = widened(load_scenario("demo"), table.split(".") if table else [])
    expected = [] if value == 1 else [f"{table}.made_up".lstrip(".")]
    assert [exclusion.key for exclusion in exclusions_of(scenario)] == expected


def test_a_made_up_value_is_not_covered():
    scenario = load_scenario("demo")
    trigger = scenario.trigger.model_copy(update={"kind": "telepathy"})
    (exclusion,) = exclusions_of(scenario.model_copy(update={"trigger": trigger}))
    assert exclusion.what == 'trigger.kind = "telepathy"'


def test_what_does_not_reach_the_dynamics_may_differ():
    keys = {"vehicle.2.length": 12, "vehicle.3.standstill_gap": 5, "vehicle.0.kp": 1}
    assert not exclusions_of(load_scenario("demo", keys))
    last = {"platoon.followers": 3, "vehicle.3.sends_packets": False}
    assert not exclusions_of(load_scenario("demo", last))


@pytest.mark.parametrize(
    "keys",
    [
        {"platoon.controller": "idm", "platoon.control.params.desired_speed": 40},
        {"platoon": {"controller": "path", "kp": 100}},
        {"vehicle.0.actuator_lag": 0.2, "vehicle.9.kd": 0.8, "vehicle.3.sends_packets": False},
        {"mix.share": 0.5},
    ],
)
def test_other_laws_and_unlike_cars_are_covered(keys):
    assert not exclusions_of(load_scenario("demo", keys))


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"link.outages": [[1, 2]]}, "outages"),
        ({"vehicle.3.link.outages": [[1, 2]]}, "outages"),
        ({"platoon.fallback_after": 1}, "fallback"),
        ({"platoon.actuator_delay": 0.1}, "or is acknowledged with packets at a fixed period"),
        ({"platoon.gap_noise": 0.1}, "sensor noise"),
        ({"vehicle.2.initial_gap_error": 1}, "away from equilibrium"),
        ({"link.burst": {"rate": 0.1, "duration": 1}}, "bursts of a length in seconds"),
        (CODE | {"trigger.guard": False}, "unguarded"),
        (CODE | {"trigger.chooses_value": True}, "chooses the value"),
        ({"link.mode": "broadcast", "trigger.kind": "dynamic"}, "without acknowledged"),
    ],
)
def test_nothing_outside_the_cover_is_certified(keys, reason):
    result = certify("demo", keys)
    assert (result.status, result.certified, result.covered) == ("not covered", False, False)
    assert (result.max_mati, result.min_headway, result.until_limit) == (None, None, None)
    assert reason in result.reason


@pytest.mark.parametrize(
    "limit",
    [{"platoon.max_braking": 9}, {"vehicle.0.max_acceleration": 2, "platoon.no_reversing": True}],
)
@pytest.mark.parametrize(("headway", "status"), [(0.6, "certified"), (0.5, "unstable")])
def test_with_limits_it_says_what_holds_until_one_is_reached(limit, headway, status):
    result = certify(None, PERIODIC | limit | {"platoon.headway": headway})
    assert (result.status, result.min_headway) == ("not covered", None)
    assert result.until_limit.status == status
    assert result.until_limit.min_headway == pytest.approx(0.597, abs=1e-3)
    assert f"Until a limit is reached, it is {status}" in result.reason


def test_a_certificate_says_what_it_is_not_about():
    assert "not about collisions or safety" in certify(None, PERIODIC).reason


def test_a_busy_link_is_said_to_set_the_interval():
    busy = certify(None, PERIODIC | constant(0.15) | {"trigger.mati": 0.1})
    assert (busy.mati, busy.longest_interval) == (0.1, 0.15)
    assert busy.exact.period == 0.15
    assert "busy link sets the interval" in busy.notes[0]
    assert not certify(None, PERIODIC | constant(0.1) | {"trigger.mati": 0.1}).notes


@pytest.mark.parametrize(
    ("module", "error"),
    [
        ("raise AttributeError('np.Inf was removed')", RunError),
        ("import a_missing_solver", RunError),
        ("", RunError),
        ("raise ModuleNotFoundError(name='cvxpy')", InputError),
    ],
)
def test_a_broken_cvxpy_is_an_error_and_no_verdict(module, error, monkeypatch):
    Path("cvxpy.py").write_text(module)
    monkeypatch.syspath_prepend(".")
    monkeypatch.setitem(sys.modules, "cvxpy", None)  # so that the real one is put back
    del sys.modules["cvxpy"]
    with pytest.raises(error, match="CVXPY"):
        solve_lmi()
