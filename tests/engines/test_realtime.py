import sys
import time
from pathlib import Path

import pytest

from orchestrator import RunError

from support import assert_identical, launch, platoon, python_trigger, sets, simulate, wait_for

DRIVE = {"duration": 1.5, "leader.steps": [[0.1, 1]]}


@pytest.mark.parametrize("engine", ["inline", "processes"])
def test_pacing_follows_the_wall_and_changes_no_result(engine):
    moments = []
    paced = simulate(
        DRIVE, engine=engine, realtime=True, progress=lambda _: moments.append(time.monotonic())
    )
    assert moments[-1] - moments[0] > 1.4
    assert paced.summary["realtime"]["windows"] == 75
    assert_identical(paced, simulate(DRIVE))


def test_missed_deadlines_are_counted_or_fatal():
    keys = DRIVE | python_trigger(
        "time.sleep(0.1) if s.time == 0.5 else 0\nreturn 0", "import time"
    )
    pace = simulate(keys, realtime=True).summary["realtime"]
    assert pace["missed"] >= 5
    assert pace["lateness"]["max"] >= 0.17
    with pytest.raises(RunError, match="real time was missed"):
        simulate(keys, realtime=True, fail_on_miss=True)


def test_the_command_reports_its_pace():
    assert "of 10 windows missed" in platoon("run", "--realtime", *sets({"duration": 0.2})).stdout
    assert "--realtime" in platoon("run", "--fail-on-miss", status=2).stderr


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process choose its core")
def test_the_processes_share_one_core():
    run = launch("run", "--realtime", "--out", "out", *sets({"platoon.followers": 2}))
    wait_for(Path("out/signals.arrow").exists)
    cores = [process.cpu_affinity() for process in (run, *run.children())]
    run.terminate()
    run.communicate()
    assert cores == [cores[0][:1]] * 5
