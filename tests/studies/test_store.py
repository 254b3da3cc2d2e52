"""Stopping a study, and going on with it."""

import json
import os
import shlex
import shutil
import signal
from pathlib import Path

import pytest
from in_process import study_here

from orchestrator import InputError, load_study, report
from orchestrator.studies import store

from support import SAMPLES, all_gone, launch, platoon, wait_for

SMALL = {"platoon.followers": 3, "duration": 30}


def study(keys=SMALL, runs=4, out="out", source=None, vary=None, **options):
    return study_here((source, keys, runs, vary or {}), out, **options)


def test_the_advice_after_an_interruption_resumes_to_the_same_bits():
    running = launch("study", "--force", "--runs", 100, "--out", "my study")
    wait_for(Path("my study/case-1/sums.npz").exists)
    workers = running.children()
    os.killpg(running.pid, signal.SIGINT)
    advice = running.communicate()[1].splitlines()[-1]
    assert running.returncode == 130
    assert all_gone(workers)
    assert 0 < load_study("my study").cases[0].runs < 100
    assert shlex.split(advice) == ["platoon", "study", "--runs", "100", "--out", "my study"]
    platoon(*shlex.split(advice)[1:])
    assert load_study("my study").summary == study({}, 100, "whole", workers=3)
    tables = (Path(folder, "case-1/runs.csv").read_bytes() for folder in ("my study", "whole"))
    assert len(set(tables)) == 1


def test_a_killed_study_shows_what_it_saved_and_its_report_does_not_outlive_it():
    running = launch("study", "--runs", 5000, "--out", "out", "--workers", 1)
    wait_for(Path("out/case-1/sums.npz").exists)
    workers = running.children()
    running.kill()
    running.communicate()
    wait_for(lambda: all_gone(workers))
    killed = load_study("out")
    saved = killed.cases[0].runs
    assert not killed.complete
    assert saved >= 20
    assert killed.summary["cases"] == study({}, saved, "whole")["cases"]
    assert f"{saved} runs so far" in report("out").read_text()
    assert study({}, saved + 1) == study({}, saved + 1, "whole")
    assert not Path("out/report.html").exists()


def test_a_report_from_the_middle_of_a_study_does_not_outlive_it():
    reports = []
    study(progress=lambda _: reports or reports.append(report("out").read_text()), workers=2)
    assert "2 runs so far" in reports[0]
    assert not Path("out/report.html").exists()


def test_a_study_grows_but_is_not_replaced_unasked():
    study(runs=3)
    assert study(runs=5) == study(runs=5, out="whole")
    with pytest.raises(InputError, match="already holds 5 runs"):
        study(runs=2)
    with pytest.raises(InputError, match="different study"):
        study(SMALL | {"seed": 1}, runs=5)
    assert study(SMALL | {"seed": 1}, runs=2, force=True)["cases"][0]["runs"] == 2


def test_the_advice_for_an_edited_table_keeps_it():
    study(runs=2)
    table = Path("out/case-1/runs.csv")
    table.write_text(mine := table.read_text() + "mean,,0.9\n")
    with pytest.raises(InputError, match=r"runs\.csv is missing or has been edited.*move .*sums"):
        study(runs=3)
    Path("out/case-1/sums.npz").rename("elsewhere")
    assert study(runs=3) == study(runs=3, out="whole")
    assert Path("out/case-1/runs.edited.csv").read_text() == mine


def test_a_study_is_not_mixed_with_a_run():
    study(runs=2)
    assert "out/case-1" in platoon("run", "out", status=2).stderr
    assert "another kind" in platoon("run", "--out", "out", "--force", status=2).stderr


def test_a_scheduler_that_cannot_serve_costs_no_saved_run():
    pytest.importorskip("distributed")
    before = study(runs=2)
    with pytest.raises(InputError, match="no Dask scheduler"):
        study(force=True, scheduler="nonsense://127.0.0.1:1")
    assert load_study("out").summary == before


def test_runs_added_by_other_versions_are_marked(monkeypatch, capsys):
    first = study(runs=2)["versions"]
    monkeypatch.setattr(store, "versions", lambda: first | {"numpy": "9.0"})
    assert study(runs=2)["versions"] == first
    grown = study(runs=3)
    assert (grown["versions"]["numpy"], grown["earlier_versions"]) == ("9.0", [first])
    assert "other versions" in capsys.readouterr().err


@pytest.mark.parametrize(("sample", "runs"), [("study-1", 4), ("study-1-inputs", 2)])
def test_a_format_1_study_resumes_although_scenarios_have_more_keys(sample, runs, monkeypatch):
    shutil.copytree(SAMPLES / sample, "out")
    shutil.copytree(SAMPLES / sample / "case-1", "source")
    same = {"source": "source", "vary": json.loads(Path("out/study.json").read_text())["vary"]}
    with pytest.raises(InputError, match=f"already holds {runs} runs"):
        study({}, runs - 1, **same)
    with pytest.raises(InputError, match="different study"):
        study({"platoon.kp": 0.3}, runs, **same)
    assert study({}, runs + 1, **same) == study({}, runs + 1, "fresh", **same)
    assert not list(Path("out").rglob("*.edited.*"))


def test_editing_a_saved_case_does_not_make_its_runs_those_of_another():
    shutil.copytree(SAMPLES / "study-1-inputs", "out")
    path = Path("out/case-1/scenario.toml")
    path.write_text(path.read_text().replace("headway = 0.6", "headway = 0.9"))
    shutil.copytree("out/case-1", "source")
    with pytest.raises(InputError, match="different study"):
        study({}, 3, source="source")


def test_a_format_1_study_keeps_its_results_until_they_are_made_again():
    def stop(_):
        raise KeyboardInterrupt

    shutil.copytree(SAMPLES / "study-1", "out")
    before = load_study("out")
    with pytest.raises(KeyboardInterrupt):
        study({}, 4, source=SAMPLES / "study-1/case-1", vary=before.summary["vary"], progress=stop)
    assert load_study("out").cases[1].pairs == before.cases[1].pairs


def test_a_killed_format_1_study_shows_how_many_runs_it_has():
    shutil.copytree(SAMPLES / "study-1", "out")
    summary = json.loads(Path("out/study.json").read_text()) | {"complete": False, "runs": 9}
    for case in summary["cases"]:
        case |= {"runs": 0, "pairs": [], "min_gap": None, "verdict": "undecided"}
    Path("out/study.json").write_text(json.dumps(summary))
    assert [case.runs for case in load_study("out").cases] == [4, 4]
    assert "8 runs so far" in report("out").read_text()


def test_a_killed_study_keeps_its_warning_that_the_radios_law_does_not_fit():
    keys = {"platoon.followers": 2, "duration": 6, "leader.speed": 25, "trigger.kind": "periodic"}
    keys |= {"link.radio.density": 0, "vehicle.2.initial_gap_error": 250}
    warnings = study(keys, 2)["cases"][0]["warnings"]
    assert any("radio's law does not fit" in warning for warning in warnings)
    summary = json.loads(Path("out/study.json").read_text())
    summary["cases"][0]["runs"] = 0
    Path("out/study.json").write_text(json.dumps(summary))
    assert load_study("out").summary["cases"][0]["warnings"] == warnings
