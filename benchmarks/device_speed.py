"""Whether a board keeps real time behind a paced line, and how long the whole check takes."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import HERE, describe_machine, medians, platoon, report, seconds

sys.path.insert(0, str(HERE.resolve().parent / "tests"))
from boards import board, paced

LATENCY = 0.016


def real_time(tick: float, baud: int) -> None:
    """Thirty seconds of a sine, in which every signal changes at every tick."""
    keys = {"tick": tick, "duration": 30, "platoon.followers": 4, "leader.sine": "{start=0}"}
    with board(requests=paced(baud), replies=paced(baud, LATENCY)) as port:
        device = {"kind": "device", "port": port, "baud": baud}
        keys |= {f"vehicle.1.trigger.{key}": value for key, value in device.items()}
        settings = [word for key, value in keys.items() for word in ("--set", f"{key}={value}")]
        with tempfile.TemporaryDirectory() as folder:
            command = platoon("run", "--realtime", "--json", *settings)
            done = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True)
    pace = json.loads(done.stdout)["realtime"]
    what = f"{1000 * tick:g} ms tick, {baud:,} baud: missed (p99 {pace['response']['p99']:.3f} s)"
    report(what, 100 * pace["missed"] / pace["windows"], "%", "under 1")


def check_on_emulator(folder: Path) -> None:
    """The device template, on QEMU's Cortex-M3."""
    subprocess.run(platoon("template", "device", folder), capture_output=True, check=True)
    subprocess.run(["make", "-sC", folder], check=True)
    machine = "-machine emcraft-sf2 -nic none -display none -monitor none -serial pty"
    command = ["qemu-system-arm", *machine.split(), "-kernel", str(folder / "firmware.elf")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as qemu:
        try:
            port = next(
                found[0] for line in qemu.stdout if (found := re.search(rb"/dev/\S+", line))
            )
            setting = f"vehicle.1.trigger.port={port.decode()}"
            time = seconds(platoon("check-trigger", folder / "scenario.toml", "--set", setting))
        finally:
            qemu.kill()
    report("check-trigger on the emulated Cortex-M3", time, "s", "under 40")


def main() -> None:
    describe_machine()
    in_c = HERE.resolve().parent / "examples" / "c" / "scenario.toml"
    [time] = medians({"c": platoon("check-trigger", in_c)}, rounds=1).values()
    report("check-trigger in C", time, "s", "under 15")
    if shutil.which("qemu-system-arm") and shutil.which("arm-none-eabi-gcc"):
        with tempfile.TemporaryDirectory() as folder:
            check_on_emulator(Path(folder))
    real_time(0.01, 115_200)
    real_time(0.001, 921_600)


if __name__ == "__main__":
    main()
