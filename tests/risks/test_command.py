"""The command and the function: what they refuse, what they save, and where they run."""

import json
import shlex
import shutil
from pathlib import Path

import pytest
from risks.cases import ALONE, assert_meets, assess

from orchestrator import InputError, RunError, report, risk, run
from orchestrator.progress import unwatched
from orchestrator.risks.execute import execute, make_risk_request

from support import SAMPLES, platoon, platoon_json, python_trigger


def test_the_command_its_witness_and_its_report():
    """With an event trigger on an acknowledged link, random delays and a random start."""
    keys = ["trigger.kind=static", "link.mode=acknowledged", "link.burst={rate=0.1,length=2}"]
    keys += ["link.delay={law='uniform',max=0.15}"]
    given = ["stop.toml", *(part for key in keys for part in ("--set", key))]
    shown = platoon("risk", *given, "--witness", "crash", "--out", "found", "--workers", 2).stdout
    assert shown.startswith("Chance of a collision: ")
    assert max(map(len, shown.splitlines())) <= 80
    saved = json.loads(Path("found/risk.json").read_text())
    [collision] = platoon_json("run", "crash", "--out", "again")["collisions"]
    assert collision["time"] == pytest.approx(saved["collision"]["time"], abs=1e-6)
    assert "Replay" in Path("crash/report.html").read_text("utf-8")
    assert "The packets that lead to" in report("found").read_text("utf-8")
    alone = risk("found", workers=1)
    assert (alone.probability, alone.runs) == (saved["probability"], saved["runs"])
    assert "not empty" in platoon("risk", *given, "--witness", "crash", status=2).stderr


def test_a_script_decides_each_packet():
    script = {"lost": {"0-1": [2, 3]}, "delays": {"0-1": [[5, 0.01]]}}
    ran = run("stop.toml", {"script": script, "link.loss": 0.9}, engine="inline")
    assert ran.summary["links"][0]["lost"] == 2
    assert ran.summary["certificate"]["status"] == "not covered"
    for wrong, words in (
        ({"lost": {"1-2": [0]}}, "link 1-2"),
        ({"delays": {"0-1": [[0, 9.0]]}}, "longest"),
    ):
        with pytest.raises(InputError, match=words):
            run("stop.toml", {"script": wrong}, engine="inline")


def test_a_run_in_which_users_code_fails_can_be_repeated(monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(Path.cwd()))
    keys = python_trigger("return 2.4 < s.t < 2.9 and s.u > -3 and 1 / 0")  # only after losses
    keys |= {"tick": 0.02, "trigger.miet": 0.02, "link.loss": 0.1, "platoon.followers": 2}
    keys |= {"duration": 3.0, "platoon.kd": 0.3, "platoon.kp": 0.02}
    with pytest.raises(RunError, match="To repeat that run") as failure:
        assess(keys)
    message, command = str(failure.value).splitlines()
    with pytest.raises(RunError) as again:
        run(shlex.split(command)[-1], engine="inline")
    assert str(again.value) == message


@pytest.mark.slow
def test_a_cluster_gives_the_same_answer():
    distributed = pytest.importorskip("distributed")
    keys = {"link.burst": {"rate": 0.05, "length": 3}}
    options = {
        "processes": False,
        "n_workers": 1,
        "dashboard_address": "127.0.0.1:0",
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(protocol="tcp", threads_per_worker=2, **options) as cluster:
        found = risk("stop.toml", keys, fixed_start=True, scheduler=cluster)
    assert found.probability == assess(keys)["probability"]


@pytest.mark.parametrize(
    ("keys", "target", "words"),
    [
        ({}, 0, "between 0 and 1"),
        ({}, float("nan"), "between 0 and 1"),
        ({"script.shift": 0.1}, None, "nothing random"),
        ({"platoon.headway": {"uniform": [0.4, 0.5]}}, 1e-6, "one value"),
        ({"vehicle.1.headway": {"uniform": [0.4, 0.5]}}, 1e-2, "draws its own"),
        ({"platoon.controller": "path"}, 1e-2, "reaches no follower"),
    ],
)
def test_bad_input(keys, target, words):
    with pytest.raises(InputError, match=words):
        risk("stop.toml", keys, target=target)


def test_a_saved_folder_still_opens_and_repeats():
    shutil.copytree(SAMPLES / "risk-1", "saved")
    assert "2.3e-4" in report("saved").read_text("utf-8")
    assert_meets(
        execute(make_risk_request("saved", {}, fixed_start=True), None, ALONE, unwatched), 2.229e-4
    )
