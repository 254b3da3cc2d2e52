"""A saved scenario reads its files as it did when it was saved, whichever release saved it."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, load_run, load_scenario, load_study, study
from orchestrator.planning.inputs import read_inputs
from orchestrator.reading.tables import names
from orchestrator.scenario.files import bundle, unpack
from orchestrator.studies.design import design_study
from orchestrator.studies.fingerprint import is_saved_as

from support import SAMPLES, assert_identical, simulate

KEYS = {
    "platoon.followers": 3,
    "leader.trace": "drive.csv",
    "link.delay": {"law": "measured", "file": "log.csv"},
    "vehicle.2.link.delay.round_trip": True,
}


@pytest.fixture(autouse=True)
def files():
    Path("drive.csv").write_text("Zeit;Geschwindigkeit (km/h);x\n0;36,0;1\n2;45,5;1\n4;40,1;1\n")
    Path("log.csv").write_text("seq,latency_ms\n1,10\n2,30\n4,20\n")
    Path("other.csv").write_text("time,speed,delay (s)\n0,20,0.04\n3,21,0.02\n")


def save():
    unpack(bundle(load_scenario(None, KEYS)), Path("saved"))


def test_a_saved_run_holds_the_choices_and_repeats_with_the_same_notes():
    first = simulate(KEYS | {"duration": 4}, out="saved")
    saved = tomllib.loads(Path("saved/scenario.toml").read_text())
    drive = {"time_column": "Zeit", "speed_column": "Geschwindigkeit (km/h)", "unit": "km/h"}
    assert saved["leader"]["pinned"].items() >= (drive | {"decimal": ",", "time_unit": "s"}).items()
    for link in (saved["link"], saved["vehicle"]["2"]["link"]):
        assert link["delay"]["pinned"].items() >= {"column": "latency_ms", "unit": "ms"}.items()
    again = simulate(scenario="saved", out="again")
    assert_identical(first, again)
    assert again.summary["notes"] == first.summary["notes"]
    assert Path("again/scenario.toml").read_text() == Path("saved/scenario.toml").read_text()


def test_a_reader_with_other_rules_neither_changes_nor_questions_them(monkeypatch):
    save()
    before = read_inputs(load_scenario("saved"))
    for role in ("speed", "time", "delay"):
        monkeypatch.setitem(names.ROLES, role, names._role("x"))
    with pytest.raises(InputError):
        read_inputs(load_scenario(None, KEYS))
    assert read_inputs(load_scenario("saved")) == before


def test_no_choice_carries_over_to_another_file():
    save()
    keys = {"leader.trace": "other.csv", "link.delay.file": "other.csv"}
    drive, log, halved = read_inputs(load_scenario("saved", keys))
    assert (drive["max_speed"], log["max"], halved["max"]) == (21, 0.04, 0.02)
    shutil.copy("other.csv", "saved/inputs/leader.trace/drive.csv")
    assert read_inputs(load_scenario("saved"))[0]["max_speed"] == 21
    assert load_scenario("saved", {"leader.steps": [[1, 1]]}).leader.pinned is None


def test_another_option_reads_the_file_afresh():
    save()
    assert read_inputs(load_scenario("saved", {"leader.unit": "m/s"}))[0]["max_speed"] == 45.5


def test_values_that_come_out_otherwise_are_remarked_on():
    save()
    path = Path("saved/scenario.toml")
    path.write_text(path.read_text().replace(load_scenario(path).leader.pinned.checksum, "0"))
    assert "not exactly those" in read_inputs(load_scenario(path))[0]["notes"][-1]


@pytest.mark.parametrize("sample", ["run-1-bare-speed", "run-2-misread"])
def test_an_earlier_releases_run_repeats_where_todays_reader_differs(sample):
    saved, again = load_run(SAMPLES / sample), simulate(scenario=SAMPLES / sample, out="again")
    np.testing.assert_array_equal(saved.packets["arrived"], again.packets["arrived"])
    for name in ("speed", "acceleration", "gap"):
        np.testing.assert_allclose(saved.signals[name], again.signals[name], atol=1e-7)
    assert sum("as the release that saved it" in note for note in again.summary["notes"]) == 2
    assert_identical(again, simulate(scenario="again"))


def test_an_earlier_releases_study_is_resumed_only_with_the_values_that_it_read():
    shutil.copytree(SAMPLES / "study-2-misread", "out")
    shutil.copytree("out/case-1", "source")
    saved_as = load_study("out").summary["cases"][0]["fingerprint"]
    afresh = {"link.delay.file": "source/inputs/link.delay.file/histogram_named.csv"}
    for resumed in (None, Path("out")):
        [case] = design_study("source", afresh, 3, {}, resumed).cases
        assert is_saved_as(case.scenario, Path("out/case-1"), saved_as) == bool(resumed)
    assert study("source", runs=3, workers=1, out="out").cases[0].runs == 3
