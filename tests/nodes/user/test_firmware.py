import re
import shutil
import subprocess

import psutil
import pytest

from orchestrator import check_trigger

from support import assert_identical, platoon, simulate


@pytest.fixture
def board():
    """The device template, built for a Cortex-M3 and running under QEMU; returns its pty."""
    for tool in ("arm-none-eabi-gcc", "qemu-system-arm"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    platoon("template", "device", "board")
    command = ["make", "-sC", "board", "emulate", "SERIAL=pty"]
    make = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    try:
        yield next(found[0] for line in make.stdout if (found := re.search(r"/dev/\S+", line)))
    finally:
        for child in make.children(recursive=True):
            child.kill()
        make.communicate()


def test_the_firmware_gives_the_built_in_log_and_passes_the_check(board):
    keys = {"vehicle.1.trigger.port": board, "vehicle.1.trigger.timeout": 8, "duration": 8}
    built_in = simulate({"vehicle.1.trigger.kind": "static", "duration": 8}, "board/scenario.toml")
    assert_identical(built_in, simulate(keys, "board/scenario.toml", engine="processes"))
    report = check_trigger("board/scenario.toml", keys | {"tick": 0.005}, compare=True, strict=True)
    report.assert_passed()
    assert report.first_difference is None
    assert report.devices[0]["identity"].startswith("sources ")
    assert report.devices[0]["time_per_call"]["mean"] > 0
