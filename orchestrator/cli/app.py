"""The table of commands."""

from typing import Annotated

import typer

from orchestrator.cli import (
    certify,
    check_trigger,
    delays,
    export,
    paper,
    report,
    run,
    scenarios,
    study,
    template,
    trace,
)
from orchestrator.versions import VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    run.run,
    report.report,
    export.export,
    scenarios.scenarios,
    certify.certify,
    study.study,
    paper.paper,
    trace.trace,
    delays.delays,
    template.template,
    check_trigger.check_trigger,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"platoon-cosim {VERSION}")
        raise typer.Exit


@app.callback()
def platoon(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Does a disturbance grow down a platoon, on this network, with this trigger code?"""
