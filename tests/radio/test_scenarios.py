"""[link.radio] where it meets the other features."""

from pathlib import Path

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError, certify, load_scenario
from orchestrator.planning.plan import make_plan

from support import assert_identical, platoon_json, python_trigger, sets, simulate, write_columns

SMALL = {"platoon.followers": 3, "duration": 30, "link.radio.density": 40.0}
PERIODIC = SMALL | {"trigger.kind": "periodic", "trigger.mati": 0.1}
CROWDED = PERIODIC | {"link.radio": {"density": 100.0, "rate": "same", "power": 10.0}}


def road(keys):
    return make_plan(load_scenario(None, keys)).road


def of_radio(sentences):
    return [it for it in sentences if "radio's law" in it]


def test_a_radio_replaces_the_mode_and_the_delays_that_a_scenario_had():
    scenario = load_scenario(load_scenario("paper/uniform-180"), {"link.radio.density": 5.0})
    assert scenario.link.mode == "broadcast"
    assert "delay" not in scenario.model_dump()["link"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link.mode": "acknowledged"}, "link.mode: .*broadcasts"),
        ({"link.delay.max": 0.055}, "link.delay: the delays come from"),
        ({"vehicle.1.link.delay.max": 0.1}, "vehicle.1.link.delay: "),
        ({"vehicle.1.link.mode": "ideal-reset"}, "vehicle.1.link.mode: "),
        ({"vehicle.1.link.radio.power": 9.0}, "vehicle.1.link.radio: all cars share"),
        ({"vehicle.2.trigger.kind": "dynamic"}, "vehicle.2.trigger.kind: .*acknowledges nothing"),
        ({"link.radio.rate": "fast"}, 'link.radio.rate: must be .* or "same"'),
        ({"link.radio.dcc": True, "link.radio.bytes": 900}, "Lower link.radio.bytes to 679"),
        ({"link.radio.density": 900.0, "link.radio.rate": 100.0}, "saturated.* 25.2 times"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        road(PERIODIC | keys)


def test_a_run_meets_the_law_that_it_reports_and_its_folder_repeats():
    keys = PERIODIC | {"duration": 200, "link.loss": 0.2, "platoon.controller": "path"}
    keys |= {"link.first": "delayed", "platoon.control.params.spacing": 80.0}
    run = simulate(keys | {"vehicle.1.length": 16.0}, out="first")
    radio, links = run.summary["radio"], run.summary["links"]
    assert [link["distance"] for link in radio["links"]] == [84, 180, 264, 96, 84]
    expected = [0.8 * link["delivery"] for link in radio["links"]]
    assert [1 - link["lost"] / link["sent"] for link in links] == pytest.approx(expected, abs=0.035)
    assert expected[2] < expected[0] / 2
    delays = run.packets["arrived"] - run.packets["sent"]
    assert np.nanmean(delays) == pytest.approx(radio["mean_delay"], rel=0.03)
    assert_identical(run, simulate(scenario="first"))


def test_bursts_come_on_top_of_the_radio():
    burst = {"rate": 0.1, "length": 3.0, "loss": 0.5}
    plan = make_plan(load_scenario(None, PERIODIC | {"link.burst": burst}))
    link, delivery = plan.network.links[0], plan.road.delivery(plan.road.edges[0])
    assert (1 - link.loss, 1 - link.bursts.loss) == pytest.approx((delivery, delivery / 2))


@pytest.mark.slow
def test_the_road_sends_as_our_event_trigger_does_whatever_the_seed():
    keys = SMALL | {"link.radio.rate": "same", "trigger.mati": 1.0}
    one, other = (simulate(keys | {"seed": seed}) for seed in (1, 2))
    radio, sent = one.summary["radio"], np.mean([car.packet_rate for car in one.vehicles[1:3]])
    assert radio == other.summary["radio"]
    assert radio["rate"] == radio["platoon_rate"] == pytest.approx(sent, rel=0.05)
    assert sent > 3


@pytest.mark.parametrize(
    ("radio", "state", "interval"),
    [
        ({"density": 5.0}, "relaxed", 0.05),
        ({"density": 40.0, "bytes": 600}, "relaxed", 0.1),
        ({"density": 130.0, "rate": "same"}, "active 1", 0.1),
    ],
)
def test_congestion_control_holds_the_trigger_back(radio, state, interval):
    run = simulate(PERIODIC | {"trigger.mati": 0.01, "link.radio": radio | {"dcc": True}})
    assert run.summary["radio"]["dcc_state"] == state
    assert np.diff(run.packets["sent"][run.packets["sender"] == 1]) == pytest.approx(interval)


def test_a_saturated_channel_and_a_link_out_of_range_are_noted():
    crowded = road(PERIODIC | {"trigger.mati": 0.001, "trigger.miet": 0.001, "link.radio": {}})
    assert "The channel is saturated" in crowded.notes[0]
    assert "out of range" in road(PERIODIC | {"platoon.headway": 40.0}).notes[0]
    assert road(PERIODIC).notes == []


def test_a_run_warns_of_a_wide_gap_only_where_it_has_one():
    assert of_radio(simulate(PERIODIC).summary["warnings"]) == []
    [warning] = of_radio(
        simulate(PERIODIC | {"vehicle.2.initial_gap_error": 230.0}).summary["warnings"]
    )
    assert "wide gap: the link from vehicle 1 to 2 was up to 24" in warning


def test_a_run_warns_of_a_surge():
    keys = {"platoon.followers": 15, "duration": 60, "link.radio.density": 100.0}
    keys |= {"trigger.kind": "send-on-delta", "trigger.delta": 1e-4, "trigger.miet": 0.005}
    run = simulate(keys | {"leader.steps": [[50.0, -3.0], [52.0, 0.0]]})
    [warning] = of_radio(run.summary["warnings"])
    assert "a surge: from t = 5" in warning


def test_users_code_is_given_a_rate_by_the_warning():
    keys = SMALL | python_trigger("return True") | {"link.radio.rate": "same", "duration": 2}
    summary = platoon_json("run", "shipped:tunnel", *sets(keys), "--engine", "inline")
    assert any("not run while planning" in note for note in summary["notes"])
    assert "Set link.radio.platoon_rate = 99.5." in of_radio(summary["warnings"])[0]
    mended = road(keys | {"link.radio.platoon_rate": 100.0})
    assert mended.other_rate == 100
    assert not mended.is_rate_guessed


def test_a_study_has_each_cases_radio_and_the_runs_results():
    vary = {"link.radio.density": [0.0, 40.0]}
    study = orchestrator.study(None, PERIODIC, runs=2, vary=vary, workers=1, out="study")
    empty, busy = (case["radio"] for case in study.summary["cases"])
    run = simulate(PERIODIC)
    assert empty["busy_ratio"] < 0.02
    assert busy == run.summary["radio"]
    rows = np.genfromtxt("study/case-2/runs.csv", delimiter=",", names=True)
    assert rows["min_gap"][:3] == pytest.approx([car.min_gap for car in run.vehicles[1:]])


def test_each_drive_of_a_population_has_its_own_distances():
    Path("drives").mkdir()
    for name, speed in ("a", 10), ("b", 30):
        write_columns(f"drives/{name}.csv", time=np.arange(20), speed=speed + np.sin(np.arange(20)))
    keys = PERIODIC | {"leader.trace": "drives", "leader.unit": "m/s", "link.radio.density": 0.0}
    assert [road(keys | {"run": run}).speed for run in (0, 1)] == pytest.approx([10, 30], abs=0.1)
    assert certify(None, keys | {"run": 1}).radio["speed"] == pytest.approx(30, abs=0.1)


def test_the_certificates_figures_hold_when_they_are_set():
    keys = CROWDED | {"trigger.mati": 0.02}
    answer = certify(None, keys)
    assert certify(None, keys | {"platoon.headway": answer.min_headway}).certified
    assert certify(None, keys | {"trigger.mati": answer.max_mati}).certified
    # Fewer packets free the channel, so the law at 50 Hz would have given too short a MATI.
    longer = keys | {"trigger.mati": round(1.03 * answer.max_mati, 3)}
    assert not simulate(longer).summary["certificate"]["certified"]


def test_a_witness_has_the_radios_law():
    keys = PERIODIC | {"platoon.headway": 0.2}
    witness = certify(None, keys, witness="witness").witness
    ours, its = (
        make_plan(load_scenario(*it)).network.links[0] for it in ((None, keys), (witness,))
    )
    assert its.loss == ours.loss > 0
    assert its.law.delays.tolist() == ours.law.delays.tolist()


def test_the_report_draws_delivery_against_distance():
    simulate(PERIODIC, out="run")
    assert "Delivery against distance" in orchestrator.report("run").read_text(encoding="utf-8")


def test_a_saved_scenario_keeps_its_law():
    """Saved runs repeat only while this holds."""
    pinned = road(PERIODIC)
    assert (round(pinned.channel.busy_ratio, 6), pinned.delivery(pinned.edges[0])) == (
        0.110407,
        0.9836,
    )
