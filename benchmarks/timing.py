"""Times whole commands side by side."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

HERE = Path(__file__).parent
PLATOON = str(Path(sys.executable).with_name("platoon"))
VEHICLES = 16

os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode

Command = Sequence[str | Path]


def platoon(*arguments: str | Path) -> Command:
    return [PLATOON, *arguments]


def peer(script: str, *arguments: object) -> Command:
    return [sys.executable, HERE / "peers" / script, *map(str, arguments)]


def seconds(command: Command) -> float:
    """The wall time of a command, in a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        elapsed = time.perf_counter() - start
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return elapsed


def medians(commands: Mapping[str, Command], rounds: int = 3) -> dict[str, float]:
    """The commands take turns. The first round warms the caches and is not counted."""
    times = [
        {name: seconds(command) for name, command in commands.items()} for _ in range(rounds + 1)
    ]
    return {name: statistics.median(row[name] for row in times[1:]) for name in commands}


def report(what: str, figure: float, unit: str, target: str) -> None:
    print(f"{what:<68}{figure:>9.2f} {unit:<3} (target: {target})", flush=True)


def describe_machine() -> None:
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
