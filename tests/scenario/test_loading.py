"""Hints for unknown keys, and choices as people type them."""

from pathlib import Path

import pytest

from orchestrator import InputError, load_scenario


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("platoon.tau", "platoon.actuator_lag"),
        ("platoon.Headway", "platoon.headway"),
        ("platoon.time_headway", "platoon.headway"),
        ("platoon.max-braking", "platoon.max_braking"),
        ("platon.kp", "platoon"),
        ("link.loss_rate", "link.loss"),
        ("platoon.mati", "trigger.mati"),
        ("durration", "duration"),
        ("platoon.grade", None),
        ("platoon.mass", None),
        ("leader.grade", None),
        ("link.bandwidth", None),
        ("wind", None),
    ],
)
def test_a_hint_is_given_only_if_a_key_is_near(key, meant):
    with pytest.raises(InputError) as caught:
        load_scenario(None, {key: 1})
    assert key.startswith(caught.value.key)
    expected = f"Did you mean {meant}?" if meant else "See docs/reference/scenario.md"
    assert caught.value.problem == f"unknown key. {expected}"


def test_a_choice_may_be_typed_in_any_case():
    Path("s.toml").write_text('platoon.controller = "CACC"\nvehicle.2.link.mode = "Ideal_Reset"')
    typed = {"link.delay": {"law": "Uniform", "min": 0.01}, "trigger.kind": "CAM"}
    exact = {"link.delay.min": 0.01, "trigger.kind": "cam", "vehicle.2.link.mode": "ideal-reset"}
    assert load_scenario("s.toml", typed) == load_scenario(None, exact)
    longer = load_scenario(None, {"link.delay.max": 0.1})
    assert load_scenario(longer, {"link.delay.law": "UNIFORM"}) == longer
