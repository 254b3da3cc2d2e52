import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError, load_scenario
from orchestrator.planning.inputs import describe_input, read_inputs

from support import SAMPLES, assert_identical, platoon, simulate, write_columns

SIGNALS = "time vehicle position speed acceleration u u_hat chi spacing_error gap"
PACKETS = "sender seq sent arrived value fate"


def test_a_moved_run_folder_reproduces_its_run():
    drive = write_columns(Path("drive.csv"), time=[0, 4, 30], speed=[10, 14, 12])
    first = simulate({"leader.trace": drive, "seed": 7}, out="first")
    drive.unlink()
    shutil.move("first", "moved")
    assert_identical(first, simulate(scenario="moved/scenario.toml"))
    assert_identical(first, simulate(scenario="moved", out="moved", force=True))


def test_nothing_is_overwritten_unasked():
    simulate(out="out")
    before = Path("out/summary.json").read_text()
    Path("mine.csv").write_text("mine")
    assert "--force" in platoon("run", "--out", "out", status=2).stderr
    assert "--force" in platoon("export", "out", "mine.csv", status=2).stderr
    assert ".parquet" in platoon("export", "out", "mine.txt", status=2).stderr
    assert Path("out/summary.json").read_text() == before
    assert Path("mine.csv").read_text() == "mine"


def test_a_damaged_or_newer_folder_is_refused():
    summary = simulate(out="out").summary
    log = Path("out/signals.arrow")
    log.write_bytes(log.read_bytes()[:-2000])
    with pytest.raises(InputError, match="damaged"):
        orchestrator.load_run("out")
    Path("out/summary.json").write_text(json.dumps(summary | {"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        orchestrator.load_run("out")
    with pytest.raises(InputError, match="not a run folder"):
        orchestrator.load_run(".")


def test_a_format_1_run_opens_whole_and_runs_again():
    saved = orchestrator.load_run(SAMPLES / "run-1")
    again = simulate(scenario=SAMPLES / "run-1")
    assert saved.signals["chi"].shape == (31, 4)
    np.testing.assert_allclose(saved.gains, again.gains, rtol=1e-7)
    np.testing.assert_array_equal(saved.packets["arrived"], again.packets["arrived"])
    for name, values in saved.signals.items():
        np.testing.assert_allclose(values, again.signals[name], atol=1e-7)


@pytest.mark.parametrize(
    ("key", "old", "new"),
    [("leader.trace", "speed", "speed (mph)"), ("link.delay.file", "ms", "us")],
)
def test_a_first_release_folder_that_cannot_repeat_says_so(key, old, new):
    """A changed unit stands for any reading that is not the one that the folder's logs show."""

    def warnings():
        notes = [n for entry in read_inputs(load_scenario("saved")) for n in entry["notes"]]
        return [note for note in notes if "does not repeat" in note or "Could not check" in note]

    shutil.copytree(SAMPLES / "run-1-bare-speed", "saved")
    assert not warnings()
    [file] = Path("saved/inputs", key).iterdir()
    file.write_text(file.read_text().replace(old, new, 1))
    [warning] = warnings()
    assert f"does not repeat the saved run: {file.name}" in warning
    Path("saved/signals.arrow").unlink()
    assert "Could not check that bare_speed.csv" in warnings()[0]


def test_what_a_saved_run_took_from_its_drive_goes_with_the_drive():
    time = np.arange(0, 9.0)
    write_columns(Path("drive.csv"), time=time, speed=10 + time / 4)
    write_columns(Path("other.csv"), time=time, speed=15 - time / 4)
    simulate({"leader.trace": "drive.csv", "leader.end": 3}, "demo", out="saved")
    assert simulate({"leader.end": 5}, "saved").summary["duration"] == 5
    other = simulate({"leader.trace": "other.csv"}, "saved").summary
    assert other["duration"] == 8
    assert not any("leader.speed" in note for note in other["notes"])
    assert load_scenario("saved", {"leader.trace": "drive.csv"}).leader.end == 3
    [entry] = read_inputs(load_scenario("saved", {"leader.end": 5, "duration": 2}))
    assert describe_input(entry).endswith("the run takes only the first 2 s.")


def test_a_runs_note_on_a_delay_log_advises_a_key():
    Path("log.csv").write_text("rtt (ms)\n10\n12\n")
    notes = simulate({"link.delay": {"law": "measured", "file": "log.csv"}}).summary["notes"]
    assert "These are round trips. To halve them, add --set link.delay.round_trip=true." in notes
