"""What the verdict, the warnings and the notes of an estimate say."""

from pathlib import Path

import pytest
from risks.cases import assess

from orchestrator import report, run
from orchestrator.risks.execute import make_risk_request
from orchestrator.wording.of_risks import text_of_risk
from orchestrator.wording.risk_tables import table_of_risk


@pytest.mark.parametrize(
    ("keys", "status", "words"),
    [
        ({"vehicle.1.max_braking": 5.0, "link.loss": 0.1}, "collides without loss", "every packet"),
        (
            {"platoon.standstill_gap": 40.0, "link.loss": 0.1},
            "no collision found",
            "not even with every",
        ),
        ({}, "no collision found", "With every packet lost, cars do collide"),
    ],
)
def test_the_kinds_of_answer_are_told_apart(keys, status, words):
    found = assess(keys, fixed_start=False)
    assert found["status"] == status
    assert words in text_of_risk(found).verdict
    assert found["probability"] == (1 if status == "collides without loss" else None)


def test_the_gap_with_every_packet_lost_is_claimed_only_for_median_cars():
    """These links lose nothing. If they lost all, the weakest brakes would not suffice."""
    keys = {"platoon.standstill_gap": 27.0}
    all_lost = keys | {"link.loss": 1.0}
    median = run("stop.toml", all_lost, engine="inline").summary
    weakest = run("stop.toml", all_lost | {"vehicle.1.max_braking": 5.0}, engine="inline").summary
    assert weakest["collisions"]
    summary = assess(keys | {"vehicle.1.max_braking": {"uniform": [5.0, 9.0]}})
    [(tone, headline, detail)] = text_of_risk(summary).statements
    assert (tone, headline) == ("open", "No collision found")
    assert f"median cars keep a gap of {median['vehicles'][1]['min_gap']:.2f} m" in detail
    assert "not even" not in detail
    assert all("median cars" in heading for heading in table_of_risk(summary).headings[-2:])


def test_the_gap_with_every_packet_lost_is_no_bound_under_noise():
    summary = assess({"platoon.standstill_gap": 40.0})
    assert "runs tried" not in text_of_risk(summary).verdict
    summary["model"]["noise"] = True
    assert "m in the few runs tried." in text_of_risk(summary).verdict


@pytest.mark.parametrize(
    ("keys", "speed"),
    [
        ({"duration": 3.0}, 25 - 6 * (2 - 0.3 - 0.2)),  # less the lag and the leader's filter
        ({"duration": 3.0, "leader.steps": [[1.0, -6.0], [2.0, 0.0]]}, None),
        ({}, None),
    ],
)
def test_a_braking_that_the_end_cuts_short_is_warned_of(keys, speed):
    found = assess(keys, out=Path("found"))
    assert found["braking_at_end"] == (speed and pytest.approx(speed, abs=0.05))
    assert ("still braking" in "".join(text_of_risk(found).warnings)) == bool(speed)
    assert ("still braking" in report("found").read_text("utf-8")) == bool(speed)


def test_the_length_of_bursts_is_the_one_that_was_used():
    """Bursts of 3 with one packet between them lose only 75%."""
    found = assess({"link.loss": 0.8})
    assert found["in_bursts"]["length"] == 4
    assert "in bursts of 4 packets" in text_of_risk(found).remarks[0]


def test_the_note_on_unused_tables_names_no_key_that_was_not_set():
    keys = {"require.no_collision": True, "study.vary": {"link.loss": [0.1, 0.2]}}
    assert make_risk_request("stop.toml", keys).notes == [
        "`platoon risk` does not use [study] or [require]."
    ]
