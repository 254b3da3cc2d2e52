"""What sets the least headway of unlike cars, and when their head-to-tail gain is known."""

from math import pi

import numpy as np
import pytest

from orchestrator import certify, load_scenario, run
from orchestrator.certificate.advice import END_OF_SEARCH_NOTE, FAST_SINE_NOTE
from orchestrator.certificate.verdict import Verdict
from orchestrator.planning.links import DelayLawCache

from support import constant, platoon, sets

BEACONS = {"trigger.kind": "periodic", "trigger.mati": 0.1, "link.mode": "broadcast"}
JITTER = {"link.delay": {"law": "lognormal", "median": 0.02, "sigma": 1.2, "max": 1.0}}
NOISY = BEACONS | JITTER | {"link.burst": {"rate": 0.1, "length": 4.0}, "platoon.headway": 0.8}
TWO = {"platoon.followers": 2}


def brief(keys):
    return Verdict(load_scenario(None, keys), DelayLawCache()).in_brief()


def test_noise_that_the_next_car_passes_on_leaves_no_head_to_tail_gain():
    keys = NOISY | TWO | {"link.first": "delayed", "vehicle.0.actuator_lag": 0.4}
    keys |= {"vehicle.1.actuator_lag": 0.2, "vehicle.2": {"controller": "rajamani", "headway": 1}}
    found = certify(None, keys)
    assert (found.head_to_tail_gain, found.mean_response_head_to_tail_gain) == (None, 1)
    assert any("No head-to-tail gain" in note for note in found.notes)


def test_a_head_to_tail_gain_that_is_given_is_that_of_a_run():
    keys = BEACONS | TWO | constant(0.05) | {"link.first": "delayed", "platoon.damping": 0}
    keys |= {"vehicle.1.actuator_lag": 0.5, "vehicle.2.actuator_lag": 0.8}
    found = certify(None, keys)
    sine = {"frequency": found.frequency, "amplitude": 0.1, "start": 0.0, "cycles": 150}
    long = {"leader.sine": sine, "duration": 150 / found.frequency, "log.interval": 10.0}
    simulated = run(None, keys | long, engine="inline").summary["head_to_tail_gain"]
    assert 1.1 < found.head_to_tail_gain == pytest.approx(simulated, rel=0.02)


def test_the_mean_response_has_the_headway_of_its_transfer_function():
    keys = BEACONS | TWO | constant(0.05) | {"vehicle.2.actuator_lag": 0.5}
    s = 1j * np.geomspace(0.01, 10 * pi, 2000)
    held, feedback = np.exp(-0.05 * s) * -np.expm1(-0.1 * s) / (0.1 * s), 0.2 + 0.7 * s
    ahead, own = (s * (s + 0.1) * (lag * s + 1) for lag in (0.1, 0.5))
    squared = np.abs((feedback + held * ahead) / (own + feedback)) ** 2
    needed = np.sqrt(np.maximum(squared - 1, 0)) / s.imag
    found = certify(None, keys)
    assert found.mean_response_headway == pytest.approx(needed.max(), abs=2e-4)
    assert found.headway_frequency == pytest.approx(s.imag[needed.argmax()] / (2 * pi), rel=0.05)
    assert found.slow_sines_headway is None


def test_a_faster_link_needs_less_headway_for_the_sines_of_a_driver():
    keys = NOISY | TWO | {"platoon.actuator_lag": 0.4, "vehicle.2.actuator_lag": 0.41}
    slow, fast = (certify(None, keys | {"trigger.mati": mati}) for mati in (0.2, 0.1))
    assert (fast.headway_signal, fast.headway_frequency) == ("acceleration", pytest.approx(5))
    assert fast.mean_response_headway < fast.slow_sines_headway < slow.slow_sines_headway < 1
    assert slow.min_headway < fast.min_headway
    assert FAST_SINE_NOTE in fast.notes


def test_a_map_says_which_signal_sets_each_headway():
    said = platoon("certify", *sets(BEACONS | TWO), "--vary", "vehicle.2.actuator_lag=0.1,0.11")
    assert all(words in said.stdout for words in ("χ, 0.0", "accel., ", "do not compare"))


def test_cars_that_differ_only_in_headway_need_that_of_like_cars():
    like = NOISY | TWO | {"platoon.actuator_lag": 0.4}
    found = certify(None, like | {"vehicle.2.headway": 0.9})
    assert (found.min_headway, found.headway_signal) == (certify(None, like).min_headway, "chi")


@pytest.mark.parametrize("lag", [0.1, 0.3])
def test_a_dynamic_trigger_that_cannot_run_is_not_covered(lag):
    found = brief(BEACONS | TWO | {"trigger.kind": "dynamic", "vehicle.2.actuator_lag": lag})
    assert found["status"] == "not covered"
    assert found["reason"].count("cannot be run") == 1


def test_a_busy_link_is_named_and_tried():
    keys = NOISY | TWO | {"link.mode": "acknowledged", "vehicle.2.actuator_lag": 0.5}
    assert brief(keys)["status"] == "unstable"
    assert "the link is busy for up to 1 s" in brief(keys | {"platoon.headway": 4})["reason"]


def test_the_end_of_the_search_is_no_greatest_delay():
    found = certify(None, NOISY | TWO)
    assert (found.max_delay, found.notes[-1]) == (10, END_OF_SEARCH_NOTE)
