"""`check` compares the radio's law with what the code really sends."""

from orchestrator import check

from support import c_trigger


def test_a_load_that_the_law_does_not_fit_is_a_warning():
    keys = c_trigger("return s->since_sent > 0.015;") | {"duration": 2.0, "tick": 0.01}
    keys |= {"platoon.followers": 2, "link.radio": {"density": 200, "rate": "same"}}
    keys |= {"trigger.miet": 0.02, "trigger.mati": 0.2}
    report = check(None, keys, only="criteria", strict=True)
    [warning] = report.warnings
    assert "packets a second for the 5 assumed" in warning.detail
    assert not report.passed
    mended = keys | {"link.radio.platoon_rate": 50.0}
    check(None, mended, only="criteria", strict=True).assert_passed()
