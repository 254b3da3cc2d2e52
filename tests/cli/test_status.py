"""Exit status 1 is only ever a verdict, and no input gives a traceback."""

import errno
import json
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest

from orchestrator.cli import dispatch

from support import PLATOON, SAMPLES, write_columns

TINY = "--set", "platoon.followers=2", "--set", "duration=2"


def with_output(stdout, *arguments, **options):
    return subprocess.run([PLATOON, *arguments], stdout=stdout, stderr=subprocess.PIPE, **options)


@pytest.mark.parametrize("buffering", ["", "1"])
@pytest.mark.parametrize("command", [["scenarios"], ["scenarios", "--json"]])
def test_a_closed_pipe_is_no_verdict(command, buffering):
    reader, writer = os.pipe()
    os.close(reader)
    done = with_output(writer, *command, env=os.environ | {"PYTHONUNBUFFERED": buffering})
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux's full device")
def test_output_that_is_lost_is_a_failure():
    with Path("/dev/full").open("w") as full:
        done = with_output(full, "scenarios", "--json")
    assert (done.returncode, done.stderr) == (3, b"Error: No space left on device.\n")


def test_closed_streams_do_no_harm():
    assert subprocess.run(["sh", "-c", '"$0" scenarios <&- >&- 2>&-', PLATOON]).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="the limit binds only on Linux")
def test_a_library_that_finds_no_memory_is_no_verdict():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (60 * 10**6,) * 2)

    done = with_output(subprocess.DEVNULL, "certify", preexec_fn=limit)
    assert done.returncode == 3
    assert b"memory" in done.stderr.lower()
    assert b"Traceback" not in done.stderr


def test_a_library_that_exits_as_openblas_does_is_no_verdict():
    program = (
        "import ctypes, orchestrator.cli.scenarios as command\n"
        "command.shipped = lambda: ctypes.CDLL(None).exit(1)\n"
        "from orchestrator.cli import main; main()"
    )
    assert subprocess.run([sys.executable, "-c", program, "scenarios"]).returncode == 3


def test_only_a_verdict_gives_1(capsys):
    assert dispatch(["certify", "--set", "link.loss=0.5", "--set", "trigger.kind=periodic"]) == 1
    assert dispatch(["certify", "--no-such-flag"]) == 2
    assert dispatch(["export", "only-one"]) == 2
    assert "Missing argument" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [
        (ZeroDivisionError("oh"), 3, "ZeroDivisionError: oh (test_status.py, line"),
        (ImportError("no such symbol"), 3, "a library does not load"),
        (EOFError(), 3, "a fault in"),
        (SystemExit(1), 3, "a fault in"),
        (SystemExit("words"), 3, "words"),
        (MemoryError(), 3, "memory ran out"),
        (OSError(errno.ENOSPC, "No space", "out"), 3, "out: No space."),
        (PermissionError(errno.EACCES, "Denied", "out"), 2, "out: Denied."),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_any_failure_is_a_short_message(fault, status, said, monkeypatch, capsys):
    def fail():
        raise fault

    monkeypatch.setattr("orchestrator.cli.scenarios.shipped", fail)
    assert dispatch(["scenarios"]) == status
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("command", [["report", "out"], ["export", "out", "log.csv"]])
def test_a_sound_log_is_not_called_damaged_when_memory_is_short(command, monkeypatch, capsys):
    def fail(*_, **__):
        raise pa.ArrowMemoryError("malloc of size 1 failed")

    shutil.copytree(SAMPLES / "run-1", "out")
    monkeypatch.setattr(pa.ipc, "open_stream", fail)
    assert dispatch(command) == 3
    assert "memory ran out" in capsys.readouterr().err


def test_a_trace_may_have_a_name_in_latin_1(capfd):
    name = os.fsdecode(b"caf\xe9.csv")
    write_columns(name, time=[0, 2], speed=[9, 10])
    done = with_output(subprocess.PIPE, "run", "--trace", name, *TINY, "--report", "--json")
    assert done.returncode == 0, done.stderr
    folder = json.loads(done.stdout)["folder"]
    assert dispatch(["run", folder, "--engine", "inline", "--out", "again", "--json"]) == 0
    vary = f"leader.trace={name},{name}"
    done = with_output(subprocess.PIPE, "study", "--runs", "1", *TINY, "--vary", vary)
    assert done.returncode == 0, done.stderr
