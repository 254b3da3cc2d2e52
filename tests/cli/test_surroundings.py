"""The command works, or says what is true, in whatever state its parent has left the process."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

from orchestrator import load_run, load_study

from support import launch, platoon, sets, wait_for

TINY = sets({"platoon.followers": 2, "duration": 2})


def test_a_study_under_nohup_goes_on_after_a_hangup():
    Path("mine.py").write_text(
        "import os, time\nopen('started', 'w').close()\n"
        "while not os.path.exists('hung-up'): time.sleep(0.01)\n"
        "class Mine:\n    def should_send(self, s): return False"
    )
    code = sets({"trigger.kind": "python", "trigger.source": "mine.py"})
    nohup = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)}
    command = launch("study", "--runs", 2, "--out", "out", *TINY, *code, **nohup)
    wait_for(Path("started").exists)
    os.killpg(command.pid, signal.SIGHUP)
    Path("hung-up").touch()
    said = command.communicate(timeout=60)[1]
    assert command.returncode == 0, said
    assert load_study("out").cases[0].runs == 2


def neglect():
    os.closerange(0, 3)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)


def test_a_run_with_closed_streams_and_sigchld_ignored():
    platoon("run", "--out", "out", *TINY, preexec_fn=neglect)
    assert load_run("out").complete


def test_the_same_from_python_where_a_compiler_error_is_still_one():
    Path("bad.c").write_text("not C")
    script = """
import orchestrator, pathlib
assert orchestrator.run(None, {"platoon.followers": 2, "duration": 2}).complete
try:
    orchestrator.run(None, {"trigger.kind": "c", "trigger.source": "bad.c"})
except orchestrator.InputError as error:
    pathlib.Path("said").write_text(str(error))
"""
    subprocess.run([sys.executable, "-c", script], preexec_fn=neglect, check=True)
    assert "does not compile" in Path("said").read_text()


def test_a_limit_on_file_size_is_named():
    def limit():  # which leaves room for the kernel, so that it is not compiled again
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**20, 2**20))

    assert "File too large" in platoon("run", "--out", "out", preexec_fn=limit, status=3).stderr
