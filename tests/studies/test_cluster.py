"""Studies on a real Dask scheduler and real workers, on loopback."""

import gc
import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from scipy import stats

from orchestrator import InputError, RunError, load_study, study

import fmus
from support import ROOT, launch, python_trigger, sets, wait_for, write_columns

distributed = pytest.importorskip("distributed")

SMALL = {"platoon.followers": 3, "duration": 8}


@contextmanager
def dask(home, *arguments, **environment):
    common = ["--host", "127.0.0.1", "--scheduler-file", "address.json", "--no-dashboard"]
    command = [Path(sys.executable).with_name("dask"), *arguments, *common]
    process = subprocess.Popen(
        [*command, "--dashboard-address", "127.0.0.1:0"],
        cwd=home,
        env=os.environ | {"TMPDIR": str(home)} | environment,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("cluster")


@pytest.fixture(scope="module")
def client(home):
    with dask(home, "scheduler", "--port", "0"):
        file = home / "address.json"
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        with distributed.Client(address, set_as_default=False) as client:
            yield client


@pytest.fixture
def add_worker(home, client):
    with ExitStack() as workers:

        def start(name, **environment):
            options = "--nthreads", "1", "--no-nanny", "--name", name
            return workers.enter_context(dask(home, "worker", *options, **environment))

        yield start
    wait_for(lambda: not client.nthreads())


def tasks_of(client):
    def states(dask_scheduler):
        return [task.state for key, task in dask_scheduler.tasks.items() if "runs" in str(key)]

    return client.run_on_scheduler(states)


@pytest.mark.slow
def test_workers_that_join_late_all_get_work_and_one_may_be_lost(client, add_worker):
    drive = write_columns(Path("drive.csv"), time=[0, 9, 60], speed=[10, 20, 15])
    keys, address = {"leader.trace": drive, "platoon.followers": 5}, client.scheduler.address
    running = launch("study", "--runs", 200, "--scheduler", address, "--out", "far", *sets(keys))
    assert any("Waiting" in line for line in running.stderr)
    assert len(tasks_of(client)) == 200 / 8  # each fills the vector lanes

    def finished():
        return client.run(lambda dask_worker: dask_worker.state.executed_count)

    first, _ = add_worker("first"), add_worker("second")
    wait_for(lambda: sum(count > 3 for count in finished().values()) == 2)
    first.kill()
    assert running.communicate(timeout=120) and running.returncode == 0
    assert load_study("far").summary == study(None, keys, runs=200).summary


def test_objects_travel_by_the_callers_client_and_a_crash_spares_the_worker(client, add_worker):
    class Mine:
        def should_send(self, sample):
            return abs(sample.u - sample.last_sent) > 0.05

    class Crashes:
        def should_send(self, sample):
            os.abort()

    worker = add_worker("only")
    keys = SMALL | {"trigger.source": Mine, "link.delay": stats.beta(2, 5, scale=0.1)}
    far = study(None, keys, runs=3, scheduler=client)
    assert far.summary == study(None, keys, runs=3).summary
    with pytest.raises(RunError, match="vehicle 1, at t = 0 s, died of SIGABRT"):
        study(None, keys | {"trigger.source": Crashes}, runs=50, scheduler=client)
    assert worker.poll() is None
    wait_for(lambda: not tasks_of(client))


@pytest.mark.slow
def test_an_fmu_travels_and_each_run_has_its_own_instance(home, client, add_worker):
    add_worker("only")
    fmus.probe(fmus.ONCE)
    keys = fmus.as_controller(params={"gain": 5}) | {"platoon.followers": 2}
    assert study(None, keys, runs=2, scheduler=client).summary == study(None, keys, runs=2).summary
    assert list(home.rglob("probe.so")) == []


def test_a_finished_study_leaves_no_task_to_the_garbage_collector(client, add_worker, monkeypatch):
    monkeypatch.setattr(
        "orchestrator.studies.cluster.POLL_INTERVAL", 0.001
    )  # so that waits time out
    add_worker("only")
    gc.disable()
    try:
        study(None, SMALL, runs=3, scheduler=client)
        wait_for(lambda: not tasks_of(client), seconds=10)
    finally:
        gc.enable()


@pytest.mark.slow
def test_a_study_of_six_cases_survives_four_lost_workers(client, add_worker):
    vary, address = "platoon.headway=0.5,0.6,0.7,0.8,0.9,1", client.scheduler.address
    options = "--runs", 30, "--vary", vary, "--scheduler", address, "--out", "far"
    running = launch("study", *options, *sets(SMALL))
    assert any("Waiting" in line for line in running.stderr)

    def finished():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    for number in range(4):
        worker = add_worker(f"doomed-{number}")
        wait_for(lambda: finished() > 3)
        assert tasks_of(client).count("processing") <= 2  # a lost worker counts against these
        worker.kill()
        wait_for(lambda: not client.nthreads())
    add_worker("last")
    said = running.communicate(timeout=120)[1]
    assert running.returncode == 0, said
    assert [case.runs for case in load_study("far").cases] == [30] * 6


def test_a_worker_has_the_codes_files_even_if_its_temporary_folder_goes(home, client, add_worker):
    (temporary := home / "temporary").mkdir()
    add_worker("cleaned", TMPDIR=str(temporary))
    Path("period.txt").write_text("0.05")
    header = "import pathlib\nFILE = pathlib.Path(__file__).with_name('period.txt')"
    body = "return s.since_sent >= (float(FILE.read_text()) if FILE.exists() else 0.15)"
    keys = SMALL | python_trigger(body, header) | {"tick": 0.01, "duration": 1}
    near = study(None, keys, runs=1).summary
    assert near["cases"][0]["pairs"][1]["packet_rate"] > 15
    for _ in range(2):
        assert study(None, keys, runs=1, scheduler=client).summary == near
        shutil.rmtree(temporary)


def test_a_cluster_object_serves_too():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    options |= {"threads_per_worker": 2, "local_directory": ".", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, processes=False, **options) as cluster:
        far = study(None, SMALL, runs=20, scheduler=cluster)
    assert far.summary == study(None, SMALL, runs=20).summary


def test_workers_with_other_code_or_another_numpy_are_refused_by_name(client, add_worker):
    for package in ("network", "nodes", "orchestrator"):
        shutil.copytree(ROOT / package, f"edited/{package}", ignore=lambda *_: ["__pycache__"])
    with Path("edited/network/loss.py").open("a") as file:
        file.write("# another line\n")
    Path("other-numpy").mkdir()
    Path("other-numpy/sitecustomize.py").write_text("import numpy; numpy.__version__ = '2.99.0'")

    # This one joins only once the study is under way.
    add_worker("edited", PYTHONPATH=str(Path("edited").absolute()))
    with pytest.raises(
        InputError, match=r"worker edited at tcp://\S+ has platoon-cosim \S+ \(code"
    ):
        study(None, SMALL, runs=2, scheduler=client, out="out")
    assert load_study("out").cases[0].runs == 0

    add_worker("another", PYTHONPATH=f"{Path('other-numpy').absolute()}:{ROOT}")
    client.wait_for_workers(2)
    with pytest.raises(InputError, match=r"another at \S+ has NumPy 2\.99\.0, .*differ: edited at"):
        study(None, SMALL, runs=2, scheduler=client, out="untouched")
    assert not Path("untouched").exists()
