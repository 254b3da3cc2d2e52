"""Arguments and options that several commands share."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

ScenarioName = Annotated[
    str | None,
    Argument(metavar="SCENARIO", help="A TOML file, a run folder or a shipped scenario's name."),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Override a scenario key. May be repeated."),
]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The folder for the results.")]
Force = Annotated[bool, Option("--force", help="Replace an earlier result. Your own files stay.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Show every column, row and remark.")]
Junit = Annotated[Path | None, Option("--junit", metavar="FILE", help="Also write JUnit XML.")]
Workers = Annotated[int | None, Option(help="Processes; by default one a core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]


def how_to_resume(
    context: Context, folder: Path, saved: str = "Any finished runs are saved."
) -> str:
    """Advice on resuming: the typed command with --out, and without --force (which deletes)."""
    words = [word for word in context.obj if word != "--force"]
    if not context.params["out"]:
        words += ["--out", str(folder)]
    without = ", without --force" if context.params["force"] else ""
    return f"{saved} To resume{without}:\n  platoon {shlex.join(words)}"
