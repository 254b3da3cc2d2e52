import resource

import pytest

from nodes.system.resources import usable_cores
from orchestrator import load_study, study
from orchestrator.scenario.files import unpack

from support import platoon, sets

TINY = {"platoon.followers": 2, "duration": 1}


def test_more_workers_than_open_files_allow():
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, 48))

    arguments = "study", "--runs", 60, "--workers", 60, "--out", "out", *sets(TINY)
    said = platoon(*arguments, preexec_fn=limit).stderr
    assert 10 < int(said.split("allows only ")[1].split()[0]) < 48
    assert load_study("out").summary == study(None, TINY, runs=60).summary


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("0::/", {}, 64),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
        (
            "3:memory:/x\n2:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            4,
        ),
    ],
)
def test_a_cgroups_quota_limits_the_workers(groups, files, cores, tmp_path, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    texts = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    texts["proc/self/cgroup"] = groups
    unpack({name: f"{text}\n".encode() for name, text in texts.items()}, tmp_path)
    assert usable_cores(tmp_path) == cores
