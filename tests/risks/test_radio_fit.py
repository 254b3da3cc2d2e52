"""An estimate says where the radio's law does not fit, and calls no such headway safe."""

import pytest
from risks.cases import STOP, assess

from orchestrator import load_scenario, run
from orchestrator.risks import certified, headways, search
from orchestrator.wording.of_risks import text_of_risk
from orchestrator.wording.risk_tables import table_of_headways

from support import c_trigger

ON_RADIO = STOP | {
    "tick": 0.01,
    "duration": 1.0,
    "leader": {"speed": 25.0, "steps": [[0.2, -1.0], [0.4, 0.0]]},
    "trigger": {"miet": 0.02, "mati": 0.2},
    "link": {"first": "delayed", "radio": {"density": 200.0, "rate": "same"}},
}


@pytest.fixture(autouse=True)
def without_searches(monkeypatch):
    """The searches for rare collisions and for other headways are slow, and tested elsewhere."""
    monkeypatch.setattr(search.Search, "run", lambda *_: None)
    monkeypatch.setattr(headways, "MOST_TRIALS", 0)
    monkeypatch.setattr(certified, "compare_with_certificate", lambda *_: {})


def test_a_flood_from_users_code_is_warned_of_and_meets_no_target():
    keys = c_trigger("return s->since_sent > 0.015;")
    found = assess(keys, ON_RADIO, target=1e-6)
    [warning] = found["radio_warnings"]
    text = text_of_risk(found)
    assert "packets a second for the 5 assumed" in warning
    assert warning in text.warnings
    assert "far too low" in text.verdict
    assert all(tone != "good" for tone, _, _ in text.statements)
    assert found["safe_headway"] is None
    assert table_of_headways(found).rows[0][-1] == "loses too few"

    mended = assess(keys | {"link.radio.platoon_rate": 50.0}, ON_RADIO, target=1e-6)
    assert (mended["radio_warnings"], mended["safe_headway"]) == ([], 0.4)


def test_a_law_that_loses_too_many_is_warned_of_and_may_meet_a_target():
    keys = c_trigger("return s->since_sent > 0.195;") | {"link.radio.platoon_rate": 50.0}
    found = assess(keys, ON_RADIO, target=1e-6)
    assert "for the 50 assumed" in found["radio_warnings"][0]
    assert found["safe_headway"] == 0.4


def test_built_in_code_gets_the_warning_of_a_run_on_a_wide_gap():
    keys = {"trigger.kind": "periodic", "duration": 12.0, "vehicle.1.max_acceleration": 0.1}
    keys |= {"leader.steps": [[0.0, 3.0], [10.0, 0.0]]}
    scenario = load_scenario(load_scenario(None, ON_RADIO), keys)
    found = assess(keys, ON_RADIO)
    assert "does not fit a wide gap" in found["radio_warnings"][0]
    assert found["radio_warnings"][0] in run(scenario, engine="inline").summary["warnings"]
    assert found["radio_is_optimistic"]
