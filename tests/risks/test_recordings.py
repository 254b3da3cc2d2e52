"""Estimates on recorded drives and on delay logs."""

from pathlib import Path

import numpy as np
import pytest
from risks.cases import STOP, TWO_BRAKINGS, assert_meets, assess

from orchestrator import load_scenario
from orchestrator.risks import drives, tasks
from orchestrator.risks.logs import unlikely_streak
from orchestrator.risks.sampler import EstimateSettings, Sampler
from orchestrator.risks.simulator import Simulator
from orchestrator.wording.of_risks import text_of_risk

from support import write_columns

RECORDED = {key: it for key, it in STOP.items() if key not in ("duration", "leader")}


def write_drive(name, times, speeds):
    time = np.arange(0, times[-1] + 0.01, 0.1).round(1)
    write_columns(name, time_s=time, speed_mps=np.interp(time, times, speeds))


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
    sampler = Sampler(scenario, EstimateSettings(tilted_packets=256, packets_before_braking=(0, 0)))
    found = tasks.braking_at_end(Simulator(sampler))
    assert found == (speed and pytest.approx(speed, abs=0.1))


def test_the_chance_on_several_drives_is_the_mean_and_names_them(monkeypatch):
    monkeypatch.setattr(drives, "DRIVES_ALWAYS_SEARCHED", 0)
    Path("drives").mkdir()
    for n in range(4):
        write_drive(f"drives/{n}.csv", [0, 1, 2], [20, 20, 20.1 + n / 10])
    write_drive("drives/stop.csv", [0, 2, 6, 8], [24, 24, 0, 0])
    keys = {"link.burst": {"rate": 0.1, "length": 3}, "vehicle.0.max_braking": 5.8}
    alone = assess(keys | {"leader.trace": "drives/stop.csv"}, RECORDED)
    found = assess(keys | {"leader.trace": "drives"}, RECORDED, witness=Path("crash"))
    assert_meets(found, alone["probability"] / 5)
    assert [it["file"] for it in found["inputs"]] == [*(f"{n}.csv" for n in range(4)), "stop.csv"]
    assert (found["collision"]["drive"], found["witness"]) == ("stop.csv", "crash")
    assert any(it.startswith("In stop.csv: The leader does not keep") for it in found["notes"])


def test_a_replayed_log_collides_only_from_the_place_before_its_gap():
    delays = [20.0] * 1000 + [float("nan")] * 7 + [20.0] * 993
    write_columns("log.csv", delay_ms=delays)
    log = {"law": "measured", "file": "log.csv", "replay": True, "trust": True}
    assert_meets(assess({"link.delay": log}), 1 / 2000)


def test_a_replayed_log_is_also_aimed_at_a_later_braking():
    """The first braking needs a gap of four packets, and the second one of three."""
    delays = [20.0] * 40_000
    for start, length in [(500, 4), *((n, 3) for n in range(1000, 40_000, 4000))]:
        delays[start : start + length] = [float("nan")] * length
    write_columns("log.csv", delay_ms=delays)
    log = {"law": "measured", "file": "log.csv", "replay": True, "trust": True}
    found = assess(TWO_BRAKINGS | {"link.loss": 0.0, "link.delay": log})
    # The long gap collides at the first braking, and from two starts at the second.
    assert_meets(found, (1 + 2 + 10) / 40_000)


def test_only_a_row_that_chance_does_not_explain_is_reported():
    random = np.random.default_rng(0)
    for _ in range(50):
        delays = np.where(random.random(2000) < 0.1, np.nan, random.lognormal(size=2000))
        assert unlikely_streak(delays) is None
    assert unlikely_streak(np.full(100, 0.02)) is None
    for bad in (np.nan, 1.0):
        delays = np.full(2000, 0.02)
        delays[700:712] = bad
        assert unlikely_streak(delays) == 12


@pytest.mark.slow
def test_a_log_with_a_gap_is_also_replayed():
    write_columns("log.csv", delay_ms=[20.0] * 100 + [float("nan")] * 7 + [20.0] * 93)
    found = assess({"link.delay": {"law": "measured", "file": "log.csv", "trust": True}})
    low, high = found["in_log_order"]["interval"]
    assert low <= 1 / 200 <= high
    assert "link.delay.replay = true" in "".join(text_of_risk(found).warnings)
