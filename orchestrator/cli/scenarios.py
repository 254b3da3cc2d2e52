"""`platoon scenarios`: lists, prints or copies the shipped scenarios."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from orchestrator.cli.options import Json
from orchestrator.cli.terminal import print_json, print_table, say
from orchestrator.errors import InputError
from orchestrator.scenario.shipped import description, shipped


def scenarios(
    name: Annotated[str | None, Argument(help="Print this scenario's file.")] = None,
    copy: Annotated[
        Path | None, Option(metavar="DIR", help="Copy it there instead, with the files it needs.")
    ] = None,
    json: Json = False,
) -> None:
    """List the shipped scenarios, or print or copy one. `platoon run NAME` runs one."""
    known = shipped()
    if name is None and copy is None:
        listing = {name: description(path) for name, path in known.items()}
        if json:
            print_json({"scenarios": listing})
        else:
            print_table(["name", "what it is"], listing.items(), left=2)
    elif name not in known:
        raise InputError(f"name one of the shipped scenarios: {', '.join(known)}.")
    elif copy:
        written = _copy(known[name], copy)
        print_json({"files": written}) if json else say(*(f"Wrote {path}" for path in written))
    else:
        text = known[name].read_text(encoding="utf-8")
        print_json({"name": name, "text": text}) if json else say(text.rstrip())


def _copy(path: Path, folder: Path) -> list[str]:
    from orchestrator.scenario.files import named_files
    from orchestrator.scenario.loading import load_scenario
    from orchestrator.storage.folders import copy_files

    return list(map(str, copy_files([path, *named_files(load_scenario(path))], folder)))
