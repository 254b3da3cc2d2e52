"""Builds the Typer application from the list of commands."""

from importlib import import_module
from typing import Annotated

import typer

from orchestrator.versions import VERSION

COMMANDS = (
    "run",
    "report",
    "export",
    "scenarios",
    "certify",
    "study",
    "risk",
    "paper",
    "measure",
    "calibrate",
    "trace",
    "delays",
    "template",
    "check",
)
"""Each command is the function of that name, in this package's module of that name."""
OTHER_NAMES = {"check-trigger": "check"}


def app_for(arguments: list[str]) -> typer.Typer:
    """The application. To start quickly, it has only the command that `arguments` name, if any."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(platoon)
    for command in set(arguments[:1]).intersection([*COMMANDS, *OTHER_NAMES]) or COMMANDS:
        name = OTHER_NAMES.get(command, command)
        app.command(command)(getattr(import_module(f"orchestrator.cli.{name}"), name))
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"platoon-cosim {VERSION}")
        raise typer.Exit


def platoon(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Does a disturbance grow down a platoon, on this network, with this trigger code?"""
