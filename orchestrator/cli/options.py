"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ScenarioName = Annotated[
    str | None,
    Argument(metavar="SCENARIO", help="A TOML file, a run folder or a shipped scenario's name."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a scenario key. May be repeated."),
]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The folder for the results.")]
Force = Annotated[bool, Option("--force", help="Replace an existing result.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
