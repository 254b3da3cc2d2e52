import csv
import os
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from orchestrator import InputError, certify, load_scenario, run
from orchestrator.certificate.certifier import Certifier
from orchestrator.planning.links import DelayLawCache
from orchestrator.reports.charts.of_certificates import design_charts
from orchestrator.studies import grid

from support import constant, platoon, platoon_json, sets

BROADCAST = {"link.mode": "broadcast", "platoon.headway": 0.65, "platoon.followers": 3}
PERIODIC = BROADCAST | {"trigger.kind": "periodic"}


def status(keys):
    return Certifier(load_scenario(None, keys), DelayLawCache()).status


def test_each_case_is_the_certificate_of_its_settings():
    found = certify(None, PERIODIC, vary={"link.loss": [0.3, 0, 0.05], "seed": [1, 2]}, workers=2)
    assert [case.certified for case in found.cases] == [False] * 2 + [True] * 4
    assert not found.certified
    last = asdict(found.cases[-1])
    assert last.pop("settings") == {"link.loss": 0.05, "seed": 2}
    assert last == asdict(certify(None, PERIODIC | {"link.loss": 0.05, "seed": 2}))
    lines, statuses = design_charts(found.vary, found.cases)
    assert lines.series[1].x.tolist() == [0, 0.05, 0.3]
    assert lines.series[1].y.tolist() == [0.597, 0.621, 0.775]
    assert statuses.verdicts == [["certified", "certified", "unstable"]] * 2


def test_the_command_writes_a_table_a_csv_and_a_plot():
    words = "certify", *sets(PERIODIC), "--vary", "platoon.gap_noise=0,0.1"
    said = platoon(*words, "--csv", "map.csv", "--plot", "map.svg", status=1).stdout
    assert max(map(len, said.splitlines())) <= 80
    assert "1 of 2 designs" in said
    assert "sensor noise" in said
    first, second = platoon_json(*words, status=1)["cases"]
    assert (first["settings"], second["status"]) == ({"platoon.gap_noise": 0}, "not covered")
    rows = list(csv.DictReader(Path("map.csv").read_text().splitlines()))
    assert [row["platoon_gap_noise"] for row in rows] == ["0", "0.1"]
    assert (float(rows[0]["max_delay"]), rows[1]["max_delay"]) == (first["max_delay"], "")
    assert "Least certified headway" in Path("map.svg").read_text()
    assert "exists" in platoon(*words, "--csv", "map.csv", status=2).stderr
    assert "Add --vary" in platoon("certify", "--csv", "other.csv", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"vary": {"link.loss": [0, 2]}}, "link.loss"),
        ({"vary": {}}, "names no key"),
        ({"vary": {"seed": [1]}, "witness": "w"}, "one design"),
        ({"vary": {"seed": [1]}, "workers": 0}, "workers"),
    ],
)
def test_a_bad_grid_is_refused(arguments, said):
    with pytest.raises(InputError, match=said):
        certify(**arguments)


def process_of(task):
    if task < 0:
        raise InputError("a bad task")
    time.sleep(task)
    return task, os.getpid()


def test_slow_work_moves_to_other_processes(monkeypatch):
    monkeypatch.setattr(grid, "_WORTH_PROCESSES", 0.01)
    tasks = [0.02, 0.03, 0.001, 0.002]
    done, processes = zip(*grid.on_all_cores(process_of, tasks, 4, workers=2), strict=True)
    assert list(done) == tasks
    assert processes[0] == os.getpid()
    assert len(set(processes)) == 3
    with pytest.raises(InputError, match="a bad task"):
        grid.on_all_cores(process_of, [0.02, -1, 0], 3, workers=2)


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        (BROADCAST, ["link.delay.max"]),
        (PERIODIC | constant(0.2), ["link.delay.value"]),
        (PERIODIC | {"link.delay.min": 0.05}, ["link.delay.max"]),
        (
            PERIODIC | {"vehicle.2.link.delay.max": 0.3, "vehicle.2.link.loss": 0.05},
            ["link.delay.max", "vehicle.2.link.delay.max"],
        ),
    ],
)
def test_the_greatest_delay_holds_when_it_is_set_and_a_greater_one_does_not(keys, names):
    most = certify(None, keys).max_delay
    assert status(keys | dict.fromkeys(names, most)) == "certified"
    assert status(keys | dict.fromkeys(names, 1.02 * most)) != "certified"


def test_the_greatest_delay_keeps_to_what_can_be_set():
    assert certify(None, PERIODIC | {"link.timeout": 0.06}).max_delay == 0.06
    assert certify(None, PERIODIC | {"platoon.headway": 0.4}).max_delay is None
    unlike = {"vehicle.2.link.delay": {"law": "constant", "value": 0.01}}
    assert certify(None, PERIODIC | unlike).max_delay is None


def test_cam_keeps_a_certified_mati_above_the_speed_that_is_given():
    keys = BROADCAST | {"trigger.kind": "cam"}
    found = certify(None, keys)
    assert not found.certified
    assert f"{found.min_speed:g} m/s or more" in found.notes[-1]
    assert status(BROADCAST | {"trigger.miet": 0.1, "trigger.mati": found.max_mati}) == "certified"

    def longest_interval(speed):
        steady = {"leader.speed": speed, "leader.steps": [[1, 0]], "platoon.followers": 2}
        sent = run(None, keys | steady | {"duration": 5}, engine="inline").packets["sent"]
        return np.diff(sent, prepend=0).max().round(9)

    assert longest_interval(found.min_speed) <= found.max_mati
    assert longest_interval(found.min_speed - 0.2) > found.max_mati


def test_faster_packets_do_not_shorten_a_burst_in_seconds():
    def headway(mati, **burst):
        keys = PERIODIC | {"trigger.mati": mati, "link.burst": {"rate": 0.1, **burst}}
        return Certifier(load_scenario(None, keys), DelayLawCache()).certificate().min_headway

    assert headway(0.02, length=10) < 0.6 * headway(0.1, length=10)
    assert headway(0.02, duration=1) > 0.85 * headway(0.1, duration=1)
    burst = {"link.burst": {"rate": 0.01, "duration": 0.1}, "platoon.headway": 0.8}
    assert (status(BROADCAST | burst), status(burst)) == ("certified", "not covered")
