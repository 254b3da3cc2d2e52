from pathlib import Path

import psutil
import pytest

from orchestrator import RunError, load_run

from support import c_trigger, platoon, python_trigger, sets, simulate

SMALL = {"platoon.followers": 3, "duration": 10, "clock.timeout": 2}


def in_python(fault):
    body = f"if s.config.vehicle == 2 and s.time >= 2.5:\n    {fault}\nreturn s.since_sent >= 0.1"
    return lambda: python_trigger(body, "import sys")


def in_c(fault):
    body = f"if (own->vehicle == 2 && s->time >= 2.5) {{ {fault} }} return s->since_sent >= 0.1;"
    return lambda: c_trigger(body)


FAULTS = {
    "raises": (in_python("1 / 0"), "raised ZeroDivisionError: division by zero (mine.py, line 5)"),
    "exits": (in_python("sys.exit(0)"), "raised SystemExit"),
    "returns None": (in_python("return None"), "returned None, which is not True or False"),
    "returns text": (in_python("return 'no'"), "returned 'no'"),
    "loops": (in_python("while True: pass"), "hangs"),
    "returns 7 in C": (in_c("return 7;"), "returned 7"),
    "segfaults": (in_c("*(volatile int *)0 = 1;"), "died of SIGSEGV"),
    "loops in C": (in_c("for (volatile int x = 0;; x = 1);"), "hangs"),
}
COMMANDS = {
    "run": (["run"], 3, "out"),
    "inline": (["run", "--engine", "inline"], 3, "out"),
    "study": (["study", "--runs", 4], 3, None),
    "check": (["check-trigger"], 1, "out/your-scenario"),
}
EVERYWHERE = ("raises", "segfaults", "loops in C")


@pytest.mark.slow_after(8)
@pytest.mark.parametrize(
    ("fault", "command"),
    [
        (fault, name)
        for fault in FAULTS
        for name in COMMANDS
        if name == "run" or fault in EVERYWHERE
    ],
)
def test_faulty_code_ends_the_command_and_is_named(fault, command):
    (keys, cause), (words, status, log) = FAULTS[fault], COMMANDS[command]
    done = platoon(*words, "--out", "out", *sets(SMALL | keys()), status=status)
    said = " ".join((done.stdout + done.stderr).split())
    assert f"the trigger of vehicle 2, at t = 2.5 s, {cause}" in said
    assert command != "study" or "case 1, run " in said
    assert not [
        p
        for p in psutil.process_iter(["cwd"])
        if p.info["cwd"] == str(Path.cwd()) and p != psutil.Process()
    ]
    if log:
        kept = load_run(log)
        assert not kept.complete
        assert fault == "segfaults" or kept.time[-1] == 1.99


def test_a_constructor_that_fails_is_named():
    with pytest.raises(RunError, match=r"vehicle 1, at t = 0 s, could not be built.*TypeError"):
        simulate(python_trigger("return False") | {"trigger.params.unknown": 1})
