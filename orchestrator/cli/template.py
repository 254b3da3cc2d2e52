"""`platoon template`: writes an example trigger or controller for the user to edit."""

from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Argument, Option

from orchestrator.cli.options import Json, Settings
from orchestrator.cli.terminal import print_json, say

_WHAT = (
    "python, c, fmu, device, controller-python, controller-c, controller-fmu, "
    "or a built-in trigger with a C form."
)


def template(
    binding: Annotated[str, Argument(help=_WHAT)],
    folder: Annotated[Path, Argument(help="Where to write it.")] = Path("my-trigger"),
    scenario: Annotated[
        str | None,
        Option("--scenario", help="The scenario for which a built-in trigger is designed."),
    ] = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Write working code and a scenario to start from."""
    from orchestrator.checking.templates import write_template
    from orchestrator.scenario.merging import parse_settings

    written = write_template(binding, folder, scenario, parse_settings(settings or []))
    if json:
        print_json({"files": list(map(str, written))})
        return
    say(*(f"Wrote {path}" for path in written))
    if binding == "device":
        say(f"Start the emulated board, and leave it running: make -C {quote(str(folder))} emulate")
    if binding.endswith("fmu"):
        say(f"Build it: python {quote(str(folder / 'build.py'))}")
    say(f"Check it: platoon check {quote(str(written[0]))}")
