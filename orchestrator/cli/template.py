"""platoon template"""

from enum import StrEnum
from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Argument

from orchestrator.cli.options import Json
from orchestrator.cli.terminal import print_json, say


class Binding(StrEnum):
    python = "python"
    c = "c"
    device = "device"


def template(
    binding: Annotated[Binding, Argument(help="The trigger's binding.")],
    folder: Annotated[Path, Argument(help="Where to write it.")] = Path("my-trigger"),
    json: Json = False,
) -> None:
    """Write a working trigger and scenario to start from."""
    from nodes.user.native import INCLUDE
    from orchestrator.scenario.shipped import EXAMPLES
    from orchestrator.storage.folders import copy_files

    c_trigger = [EXAMPLES / "c" / "trigger.c", INCLUDE / "platoon_trigger.h"]
    board = [EXAMPLES / "firmware" / name for name in ("board.c", "board.ld", "Makefile")]
    example, sources = {
        Binding.python: ("python", [EXAMPLES / "python" / "trigger.py"]),
        Binding.c: ("c", c_trigger),
        Binding.device: ("firmware", [*c_trigger, *board, *INCLUDE.glob("platoon_device.*")]),
    }[binding]
    written = copy_files([EXAMPLES / example / "scenario.toml", *sources], folder)
    if json:
        print_json({"files": list(map(str, written))})
        return
    say(*(f"Wrote {path}" for path in written))
    if binding is Binding.device:
        say(f"Start the emulated board, and leave it running: make -C {quote(str(folder))} emulate")
    say(f"Check it: platoon check-trigger {quote(str(written[0]))}")
