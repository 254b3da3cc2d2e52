"""What the certificate of the other laws says is no more than what was checked."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import certify, load_scenario, run
from orchestrator.certificate.certifier import Certifier
from orchestrator.certificate.kinds import pair_kinds
from orchestrator.certificate.verdict import Verdict
from orchestrator.planning.effects import notes_on_settings
from orchestrator.planning.links import DelayLawCache
from orchestrator.wording.common import growth_despite_certificate
from orchestrator.wording.of_certificates import figures_of

from support import constant

BEACONS = {"trigger.kind": "periodic", "trigger.mati": 0.1, "link.mode": "broadcast"}
THREE = BEACONS | {"platoon.followers": 3}
PATH = THREE | {"platoon.controller": "path", "platoon.damping": 0}
LINEAR = {"platoon.followers": 1, "platoon.controller": "linear-acc", "platoon.headway": 1.1}


def brief(keys, gamma=None):
    return Certifier(load_scenario(None, keys), DelayLawCache(), gamma).in_brief()


def test_a_rows_claim_leaves_out_the_scatter_of_a_random_link():
    keys = PATH | {"trigger.mati": 0.02}
    random, fixed = brief(keys), brief(keys | constant(0.01))
    assert "mean waveform" in random["claim"]
    assert "the whole error can still grow" in random["reason"]
    assert "scatter" not in fixed["claim"]
    beside = growth_despite_certificate(random, "spacing_error", 1.3, "It grew.")
    assert "does not rule out" in beside.headline
    assert "scatter" in beside.detail


def test_a_string_has_the_scope_of_its_pairs():
    found = brief(THREE | {"platoon.headway": 3, "vehicle.1.controller": "linear-acc"})
    assert (found["status"], found["scope"]) == ("certified", "every input")
    assert found["signal"] == "each pair's own signal"  # the last pair is proven in χ alone


def test_a_witness_is_out_of_step_with_the_packets():
    keys = THREE | {"platoon.headway": 1.0, "link.loss": 0.2, "vehicle.2.actuator_lag": 0.5}
    witness = Certifier(load_scenario(None, keys), DelayLawCache()).witness()
    peak = witness.kind.response.peak
    assert peak.location == pytest.approx(2 * np.pi * 5)
    assert witness.caveat is None
    assert witness.by_follower(range(3)).mean() > 2
    assert notes_on_settings(load_scenario(witness.write(Path("grows"), force=False))) == []


@pytest.mark.parametrize(
    ("gap", "spacing", "why"),
    [
        ("5.5 + 1.1 * s.speed", {}, "vehicle 1 also moves without any disturbance"),
        ("5.0", {"spacing": 5.0}, "That takes three in a row"),
    ],
)
def test_trials_that_judge_nothing_say_so(gap, spacing, why, monkeypatch):
    monkeypatch.setattr("orchestrator.certificate.sine_trials.SEARCHED_HZ", np.array([0.2]))
    Path("mine.py").write_text(
        "class Mine:\n"
        "    def command(self, s):\n"
        f"        return 0.23 * (s.gap - ({gap})) + 0.07 * s.relative_speed\n"
    )
    control = {"source": "mine.py:Mine", "output": "acceleration", "period": 0.2} | spacing
    found = certify(None, LINEAR | {"platoon.controller": "python", "platoon.control": control})
    assert found.status == "undecided"
    assert "could not judge it" in found.reason
    assert why in found.reason


def test_no_greatest_delay_is_given_where_a_shorter_one_fails():
    assert brief(PATH | {"link.delay.max": 0.055})["status"] == "unstable"
    found = certify(None, PATH | {"link.delay.max": 0.08})
    assert (found.status, found.max_delay, found.max_mati) == ("certified", None, None)
    assert found.advice is None
    assert any("No longest MATI" in note for note in found.notes)


def test_a_design_that_is_unstable_until_a_limit_has_a_witness():
    found = certify(None, BEACONS | LINEAR | {"platoon.max_braking": 9}, witness="grows")
    assert (found.status, found.until_limit.status) == ("not covered", "unstable")
    assert "The witness leaves out the limits." in found.notes
    assert notes_on_settings(load_scenario(found.witness)) == []
    assert run(found.witness, engine="inline").summary["grew"]


def test_a_reason_names_what_is_in_the_way():
    assert 'the controller "linear-acc" at a given γ' in brief(LINEAR, gamma=10)["reason"]
    behind_acc = PATH | {"platoon.followers": 4, "platoon.headway": 3}
    links = pair_kinds(
        load_scenario(None, behind_acc | {"vehicle.1.controller": "linear-acc"}), DelayLawCache()
    )
    assert "vehicle 2 does not count: it is on its fallback" in links[-1].model.why_unproven


def test_a_link_without_jitter_has_a_gain_at_every_frequency():
    keys = BEACONS | constant(0.1) | {"trigger.mati": 0.001, "trigger.miet": 0.001}
    keys |= {"platoon.followers": 2, "platoon.headway": 1, "vehicle.1.actuator_delay": 0.15}
    response = pair_kinds(
        load_scenario(None, keys | {"vehicle.2.actuator_lag": 0.3}), DelayLawCache()
    )[-1].response
    assert np.isfinite(response.gains(np.linspace(2000, 3000, 50))).all()


def test_the_stable_speeds_are_those_of_every_driver_even_from_a_standstill():
    keys = {"platoon": {"controller": "idm", "followers": 2, "headway": 2.5}}
    keys |= {"vehicle.2.headway": 0.6}
    standing, moving = (certify(None, keys | {"leader.speed": v}).stable_speeds for v in (0, 20))
    assert standing == moving
    assert standing[0][0] > 20


def test_with_a_sensor_delay_the_reason_names_no_headway_that_was_not_tried():
    keys = {"link.mode": "broadcast", "platoon.headway": 0.65, "platoon.sensor_delay": 0.05}
    answer = Verdict(
        load_scenario(None, keys | {"platoon.followers": 2}), DelayLawCache()
    ).in_brief()
    assert "finds no proof at this headway" in answer["reason"]


@pytest.mark.parametrize("headway", [1, 22])
def test_the_ripple_of_a_held_command_counts_alike_at_every_headway(headway):
    keys = {"platoon.followers": 2, "platoon.controller": "rajamani", "platoon.headway": headway}
    slow = certify(None, keys | {"platoon.control.period": 0.5})
    # Γ(0)² = 1 + α²·Σ|P(jω_k)|² over k ≠ 0, with α = τ = 0.1.
    omega = 2 * np.pi / 0.5 * np.arange(1, 1000)
    squared = 1 + 2 * 0.01 * (1 / ((omega**2 + 0.01) * (1 + 0.01 * omega**2))).sum()
    assert (slow.status, slow.min_headway) == ("unstable", None)
    assert slow.peak_gain - 1 == pytest.approx(squared**0.5 - 1, rel=0.01)
    assert "shorten control.period" in slow.reason
    assert "but for a ripple" in certify(None, keys | {"platoon.control.period": 0.1}).claim


def test_a_delay_as_long_as_the_mati_has_a_proof_and_the_papers_test_says_why_it_fails():
    keys = {"platoon.followers": 2, "platoon.headway": 2, "trigger.kind": "periodic"}
    keys |= {"link.mode": "ideal-reset", "link.delay": {"law": "constant", "value": 0.2}}
    assert Verdict(load_scenario(None, keys), DelayLawCache()).status == "certified"
    figures = dict(figures_of(certify(None, keys, gamma=2), is_gamma_given=True))
    assert figures["paper's test, for ideal-reset"] == "fails: a delay reaches the MATI"
