import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from orchestrator import load_study, study

from support import ROOT, launch, platoon, sets, wait_for, write_columns


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on loopback, in a folder of their own."""
    pytest.importorskip("distributed")
    (home := tmp_path / "cluster").mkdir()

    def dask(*arguments):
        common = ["--host", "127.0.0.1", "--scheduler-file", "address.json", "--no-dashboard"]
        command = [Path(sys.executable).with_name("dask"), *arguments, *common]
        return subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"],
            cwd=home,
            env=os.environ | {"TMPDIR": str(home)},
        )

    processes = [dask("scheduler", "--port", "0")]
    try:
        processes += [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        file = home / "address.json"
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_identical_results(cluster):
    address, workers = cluster
    keys = {"leader.trace": write_columns(Path("drive.csv"), time=[0, 9, 60], speed=[10, 20, 15])}
    running = launch("study", "--runs", 400, "--scheduler", address, "--out", "far", *sets(keys))
    wait_for(Path("far/case-1/sums.npz").exists)
    workers[0].kill()
    assert running.poll() is None
    assert running.communicate(timeout=120) and running.returncode == 0
    assert load_study("far").summary == study(None, keys, runs=400).summary


def test_trigger_sources_travel_and_a_crash_spares_the_workers(cluster):
    address, workers = cluster
    keys = {"platoon.followers": 3, "duration": 8}
    scenario = ROOT / "examples" / "python" / "scenario.toml"
    far = study(scenario, keys, runs=4, scheduler=address)
    assert far.summary == study(scenario, keys, runs=4).summary

    Path("bad.py").write_text("import os\nclass Bad:\n  def should_send(self, s): os.abort()")
    keys |= {"trigger.kind": "python", "trigger.source": "bad.py"}
    error = platoon("study", "--scheduler", address, "--runs", 2, *sets(keys), status=3).stderr
    assert "vehicle 1, at t = 0 s, died of SIGABRT" in error
    assert [worker.poll() for worker in workers] == [None, None]
