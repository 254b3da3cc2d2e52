"""What an estimate says of late collisions, recordings, delay logs and the certified headway."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from risks.test_risk import ALONE, STOP, assert_meets

from orchestrator import RunError, certify, load_scenario, report, run
from orchestrator.progress import unwatched
from orchestrator.risks import drives, tasks
from orchestrator.risks.certified import beside_certificate
from orchestrator.risks.execute import execute, make_question
from orchestrator.risks.logs import unlikely_row
from orchestrator.risks.sampler import Sampler, Variant
from orchestrator.risks.simulator import Simulator
from orchestrator.wording.of_risks import text_of_risk

from support import python_trigger, write_columns

TRUCK = {
    "duration": 20.0,
    "platoon": {"followers": 1, "headway": 1.0, "actuator_lag": 0.4, "damping": 0.0},
    "platoon.no_reversing": True,
    "vehicle.1": {"max_acceleration": 0.5, "max_braking": 1.5},
    "leader": {"speed": 5.0, "steps": [[1.0, 2.0], [11.0, 0.0]]},
}
RECORDED = {key: it for key, it in STOP.items() if key not in ("duration", "leader")}


def assess(tables, keys=None, out=None, **asked):
    question = make_question(load_scenario(None, tables), keys, fixed_start=True, **asked)
    return execute(question, out, ALONE, unwatched)


def write_drive(name, times, speeds):
    time = np.arange(0, times[-1] + 0.01, 0.1).round(1)
    write_columns(name, time_s=time, speed_mps=np.interp(time, times, speeds))


@pytest.mark.parametrize("acceleration", [0.5, 0.4])
def test_a_collision_long_after_the_end_counts(acceleration):
    """The truck falls far behind, and cannot brake when it has caught up."""
    keys = {"vehicle.1.max_acceleration": acceleration}
    found = assess(TRUCK, keys)
    [late] = run(load_scenario(None, TRUCK), keys, engine="inline").summary["rest"]["collisions"]
    assert found["probability"] == 1
    assert found["collision"]["time"] == pytest.approx(late["time"], abs=1e-3)
    assert late["time"] > 70


def test_a_string_that_does_not_settle_gets_no_number_and_no_headway():
    found = assess(TRUCK, {"vehicle.1.max_acceleration": 0.06}, target=1e-9)
    assert found["status"] == "not converged"
    assert found["probability"] is found["upper_bound"] is found["safe_headway"] is None
    assert "had not settled" in text_of_risk(found).verdict


def test_the_certified_headway_is_for_the_string_that_the_search_tries():
    """The leader keeps its own headway, so the figure for like cars does not hold."""
    scenario = load_scenario(load_scenario(None, STOP), {"link.burst": {"rate": 0.05, "length": 2}})
    found = beside_certificate(scenario, Variant(), 0.52)
    assert found["binds"] == "string stability"
    for less, holds in ((0, True), (0.001, False)):
        there = certify(scenario, {"platoon.headway": found["certified_headway"] - less})
        assert (there.until_limit.status == "certified") == holds


def test_nothing_binds_at_the_shortest_headway():
    found = assess(TRUCK, {"vehicle.1.max_acceleration": 9.0}, target=1e-3)
    assert (found["safe_headway"], found["certified_headway"], found["binds"]) == (0.01, 0.01, None)
    assert "neither binds" in text_of_risk(found).verdict


def test_a_target_replaces_the_headways_of_followers_that_all_have_their_own():
    keys = {"platoon.followers": 2, "platoon.max_braking": 5.5, "vehicle.0.max_braking": 7.0}
    keys |= {"vehicle.1.headway": 1.6, "vehicle.2.headway": 1.3}
    found = assess(STOP, keys, Path("found"), target=1e-3)
    for less, collides in ((0, False), (0.01, True)):
        own = {f"vehicle.{n}.headway": found["safe_headway"] - less for n in (1, 2)}
        ran = run(load_scenario(None, STOP), keys | own, engine="inline").summary
        assert bool(ran["collisions"] or ran["rest"]["collisions"]) == collides
    assert "in place of the followers" in report("found").read_text("utf-8")


@pytest.mark.parametrize(
    ("last", "keys", "speed"),
    [
        (4, {}, 12),
        (4, {"duration": 9.0}, 12),
        (6, {"leader.end": 4.0}, 12),
        (6, {}, None),
        (4, {"duration": 0.5}, None),
    ],
)
def test_a_recording_that_ends_in_a_braking_is_warned_of(last, keys, speed):
    write_drive("cut.csv", [0, 2, last], [24, 24, 36 - 6 * last])
    scenario = load_scenario(load_scenario(None, RECORDED), {"leader.trace": "cut.csv"} | keys)
    sampler = Sampler(scenario, Variant(packets=256, onset_packets=(0, 0)))
    found = tasks.braking_at_end(Simulator(sampler))
    assert found == (speed and pytest.approx(speed, abs=0.1))


def test_the_chance_on_several_drives_is_the_mean_and_names_them(monkeypatch):
    monkeypatch.setattr(drives, "ALWAYS_SEARCHED", 0)
    Path("drives").mkdir()
    for n in range(4):
        write_drive(f"drives/{n}.csv", [0, 1, 2], [20, 20, 20.1 + n / 10])
    write_drive("drives/stop.csv", [0, 2, 6, 8], [24, 24, 0, 0])
    keys = {"link.burst": {"rate": 0.1, "length": 3}, "vehicle.0.max_braking": 5.8}
    alone = assess(RECORDED, keys | {"leader.trace": "drives/stop.csv"})
    found = assess(RECORDED, keys | {"leader.trace": "drives"}, witness=Path("crash"))
    assert_meets(found, alone["probability"] / 5)
    assert [it["file"] for it in found["inputs"]] == [*(f"{n}.csv" for n in range(4)), "stop.csv"]
    assert (found["collision"]["drive"], found["witness"]) == ("stop.csv", "crash")
    assert any(it.startswith("In stop.csv: The leader does not keep") for it in found["notes"])


def test_only_a_row_that_chance_does_not_explain_is_reported():
    random = np.random.default_rng(0)
    for _ in range(50):
        delays = np.where(random.random(2000) < 0.1, np.nan, random.lognormal(size=2000))
        assert unlikely_row(delays) is None
    assert unlikely_row(np.full(100, 0.02)) is None
    for bad in (np.nan, 1.0):
        delays = np.full(2000, 0.02)
        delays[700:712] = bad
        assert unlikely_row(delays) == 12


@pytest.mark.slow
def test_a_log_with_a_gap_is_also_replayed():
    write_columns("log.csv", delay_ms=[20.0] * 100 + [float("nan")] * 7 + [20.0] * 93)
    found = assess(STOP, {"link.delay": {"law": "measured", "file": "log.csv", "trust": True}})
    low, high = found["in_log_order"]["interval"]
    assert low <= 1 / 200 <= high
    assert "link.delay.replay = true" in "".join(text_of_risk(found).warnings)


def test_a_run_in_which_users_code_fails_can_be_repeated(monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(Path.cwd()))
    keys = python_trigger("return 2.4 < s.t < 2.9 and s.u > -3 and 1 / 0")  # only after losses
    keys |= {"tick": 0.02, "trigger.miet": 0.02, "link.loss": 0.1, "platoon.followers": 2}
    keys |= {"duration": 3.0, "platoon.kd": 0.3, "platoon.kp": 0.02}
    with pytest.raises(RunError, match="To repeat that run") as failure:
        assess(STOP, keys)
    message, command = str(failure.value).splitlines()
    with pytest.raises(RunError) as again:
        run(shlex.split(command)[-1], engine="inline")
    assert str(again.value) == message
