import resource

from orchestrator import load_study, study

from support import platoon, sets

TINY = {"platoon.followers": 2, "duration": 1}


def test_more_workers_than_open_files_allow():
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, 48))

    arguments = "study", "--runs", 60, "--workers", 60, "--out", "out", *sets(TINY)
    said = platoon(*arguments, preexec_fn=limit).stderr
    assert 10 < int(said.split("allows only ")[1].split()[0]) < 48
    assert load_study("out").summary == study(None, TINY, runs=60).summary
