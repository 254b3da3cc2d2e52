"""The theory against the simulator, which shares no code with it."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, certify, load_scenario, run, study
from orchestrator.certificate.certifier import Certifier
from orchestrator.certificate.witness import squared_gains
from orchestrator.planning.links import DelayLawCache
from orchestrator.planning.plan import make_plan

from support import c_trigger, constant

PERIODIC = {"trigger.kind": "periodic"}
BROADCAST = {"link.mode": "broadcast", "trigger.mati": 0.1}
REPLAY = {"law": "measured", "file": "log.csv", "replay": True, "cutoff": 1.0}


def witness(keys, headway):
    certifier = Certifier(load_scenario(None, keys | {"platoon.headway": headway}), DelayLawCache())
    assert certifier.status == "unstable"
    return certifier.witness().write(Path("witness"), force=False)


def growth(source, keys, runs=8):
    """The mean of the squared gain less 1, and its standard error."""
    found = squared_gains(make_plan(load_scenario(source, keys)), range(100, 100 + runs)) - 1
    return found.mean(), found.std(ddof=1) / runs**0.5


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    "keys",
    [
        {},
        constant(0.15) | {"trigger.mati": 0.1},
        {"link.loss": 0.03, "platoon": {"actuator_lag": 0.4, "damping": 0, "kd": 1.2}},
        BROADCAST | {"link.delay.max": 0.25},
        BROADCAST | {"link.delay": REPLAY},
        {"platoon.controller": "acc"},
        constant(0.03) | {"platoon": {"actuator_delay": 0.2, "sensor_delay": 0.1}},
    ],
)
def test_the_witness_grows_just_under_the_boundary_and_not_just_over(keys):
    Path("log.csv").write_text("delay (ms)\n" + "20\n31\n250\n17\n44\n5000\n5000\n120\n" * 2)
    least = certify(None, keys | PERIODIC).exact.min_headway
    path = witness(keys | PERIODIC, 0.98 * least)
    for side in (-1, 1):
        mean, error = growth(path, {"platoon.headway": least * (1 + 0.02 * side)})
        assert -side * mean > 2 * error


def test_the_witness_of_an_unstable_loop():
    path = witness(PERIODIC | {"platoon.actuator_delay": 1.7}, 0.6)
    assert run(path, engine="inline").summary["grew"]


def test_a_loop_that_no_input_excites_is_started_out_of_place():
    result = certify(None, {"platoon.followers": 1, "platoon.actuator_delay": 2.5}, witness="w")
    assert "No leader input can show" in result.witness_caveat
    assert run(result.witness, engine="inline").summary["vehicles"][1]["max_spacing_error"] > 1


@pytest.mark.slow
def test_a_witness_says_when_its_growth_is_too_slight_to_show():
    scenario = load_scenario("paper/exponential-500")
    assert "too slight" in Certifier(scenario, DelayLawCache()).witness().caveat


def test_a_witness_without_a_caveat_is_unstable_in_its_own_study():
    result = certify(None, PERIODIC | {"link.loss": 0.1}, witness="w")
    assert result.witness_caveat is None
    assert study(result.witness, workers=1).cases[0].verdict == "unstable"


def test_a_run_and_a_study_of_the_witness_show_it():
    path = witness(PERIODIC | constant(0.05), 0.637)  # where no sine grows
    assert run(path, engine="inline").vehicles[1].gain > 1.0002
    assert study(path, runs=2, workers=1).cases[0].verdict == "unstable"


@pytest.mark.parametrize(
    ("keys", "headway"),
    [
        (constant(0.05), 0.56),  # the static rule, which a large offset keeps quiet
        (constant(0.05) | {"trigger.kind": "send-on-delta"}, 0.63),
        (constant(0.4) | {"link.mode": "ideal-reset"}, 0.6),
    ],
)
def test_another_trigger_is_unstable_where_a_run_shows_it(keys, headway):
    assert growth(witness(keys, headway), {}, runs=2)[0] > 0


def test_a_trigger_that_does_not_wait_for_its_mati_is_not_called_unstable():
    result = certify(None, constant(0.05) | {"trigger.sigma": 0.0})
    assert (result.status, result.exact.peak_gain > 1) == ("undecided", True)


@pytest.mark.slow
def test_no_code_that_keeps_its_timers_amplifies_a_certified_design():
    link = {"link.loss": 0.1}
    code = c_trigger("""
        (void)own;
        switch (RULE) {
        case 0: return 0;
        case 1: return (s->last_sent - s->u) * (s->chi - s->u) >= 0;
        case 2: return s->since_sent_ns > 50000000 && s->u * s->u < 1e-3;
        default: return s->time_ns % 210000000 == 0;
        }""")
    code["platoon.headway"] = certify(None, link | code).min_headway
    path = witness(link | PERIODIC, 0.6)
    for rule in range(4):
        mean, error = growth(path, code | {"trigger.defines": {"RULE": rule}}, runs=4)
        assert mean < 3 * error


def test_a_witness_replaces_only_a_witness_and_only_if_forced():
    keys = PERIODIC | constant(0.1)
    path = Path(certify(None, keys, witness="w").witness)
    with pytest.raises(InputError, match="--force"):
        certify(None, keys, witness="w")
    certify(None, keys | {"platoon.headway": 0.5}, witness="w", force=True)
    assert load_scenario(path).platoon.headway == 0.5
    path.write_text("seed = 1\n")
    with pytest.raises(InputError, match="not a witness"):
        certify(None, keys, witness="w", force=True)
    assert path.read_text() == "seed = 1\n"


def test_the_sine_sweep_finds_gross_growth():
    frequencies = {"leader.sine.frequency": [0.01, 0.1, 0.5]}
    cases = study("frequency-sweep", runs=5, vary=frequencies).cases
    assert np.argmax([case.worst_pair.mean_squared_gain for case in cases]) == 1
    assert cases[1].verdict == "unstable"
