"""The options that say how to read a drive or a delay log. Each sets a scenario key."""

import inspect
import shlex
import sys
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any

from typer import Option

from orchestrator.errors import InputError

OptionSpec = tuple[Any, str, str | None, str]
"""An option's type, its flag, the name of its argument, and its help."""

_TABLE_OPTIONS: dict[str, OptionSpec] = {
    "unit": (str, "--unit", "UNIT", "The values' unit, such as km/h, mph, g or ms."),
    "where": (list[str], "--where", "COLUMN=VALUE", "Read only such rows. May be repeated."),
    "sheet": (str, "--sheet", "SHEET", "Which sheet, variable, group, message or topic."),
    "decimal": (str, "--decimal", "MARK", "The decimal mark, . or , if the file is ambiguous."),
    "encoding": (str, "--encoding", "NAME", "The file's encoding, such as cp1251."),
    "trust": (bool, "--trust", None, "Accept values that seem implausible."),
}
DRIVE_OPTIONS: dict[str, OptionSpec] = {
    "time_column": (str, "--time", "COLUMN", "The time's column, by name or number from 1."),
    "speed_column": (str, "--speed", "COLUMN", "The speed's column, or its components: vx,vy."),
    "position_column": (str, "--position", "COLUMN", "A distance's column, or coordinates: x,y."),
    "acceleration_column": (str, "--acceleration", "COLUMN", "The acceleration's column."),
    "rate": (float, "--rate", "HZ", "Rows or frames a second, for a file without times."),
    "time_unit": (str, "--time-unit", "UNIT", "The unit of the times."),
    "time_format": (str, "--time-format", "FORMAT", "The times' form, as for strptime."),
    "start": (float, "--start", "SECONDS", "Skip the recording's first seconds."),
    "end": (float, "--end", "SECONDS", "Stop this long after its first sample."),
    "part": (int, "--part", "N", "Which of several drives in the file, from 1."),
    "dbc": (str, "--dbc", "FILE", "The DBC database for a log of CAN frames."),
    "smoothing": (float, "--smoothing", "SECONDS", "The width of the Gaussian smoothing."),
    "commanded": (bool, "--commanded", None, "The acceleration is the demand, not the motion."),
    "held": (bool, "--held", None, "Each acceleration lasts until the next row."),
    **_TABLE_OPTIONS,
}
DELAY_LOG_OPTIONS: dict[str, OptionSpec] = {
    "sent": (str, "--sent", "FILE", "The sender's log or capture, to join with this one."),
    "column": (str, "--column", "COLUMN", "The delay's column, by name or number from 1."),
    "weight": (str, "--weight", "COLUMN", "A histogram's column of counts or shares."),
    "round_trip": (bool, "--round-trip", None, "The log holds round trips: halve them."),
    "cutoff": (float, "--cutoff", "SECONDS", "Count longer one-way delays as lost."),
    "lost": (str, "--lost", "MARK", "A delay or a status that marks a lost packet."),
    **_TABLE_OPTIONS,
}

Command = Callable[..., None]


def reads_file(options: Mapping[str, OptionSpec]) -> Callable[[Command], Command]:
    """A decorator that adds these options to a command. Those given arrive in `read_options`."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(**arguments: Any) -> None:
            given = {key: arguments.pop(key) for key in options}
            keys = {key: value for key, value in given.items() if value is not None}
            if where := keys.pop("where", None):
                from orchestrator.scenario.merging import split_setting

                keys["where"] = dict(split_setting(text, "--where") for text in where)
            try:
                command(**arguments, read_options=keys)
            except InputError as error:
                raise _with_own_command(error, command.__name__) from None

        own = inspect.signature(command).parameters
        added = [
            inspect.Parameter(
                key,
                inspect.Parameter.KEYWORD_ONLY,
                default=None,
                annotation=Annotated[kind | None, Option(flag, metavar=argument, help=text)],
            )
            for key, (kind, flag, argument, text) in options.items()
        ]
        parameters = [*(own[name] for name in own if name != "read_options"), *added]
        with_options.__dict__["__signature__"] = inspect.Signature(parameters)
        with_options.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_options

    return decorate


def _with_own_command(error: InputError, name: str) -> InputError:
    """If an error asks for more options, make it suggest the typed command with them added."""
    from orchestrator.reading.asking import MissingOptionsError
    from orchestrator.reading.source import as_flags

    if not isinstance(error, MissingOptionsError) or sys.argv[1:2] != [name]:
        return error
    if error.options.command in (name, "trace"):  # `run` has no options for delay logs
        replaced = {as_flags({key: None}) for key in error.missing if key != "where"}
        typed = shlex.join(["platoon", *_without(sys.argv[1:], replaced)])
        return InputError(error.with_command(typed, error.missing))
    return error


def _without(words: list[str], flags: set[str]) -> list[str]:
    """A command line without these `flags` and their values."""
    pairs = zip(["", *words], words, strict=False)
    return [word for before, word in pairs if not {before, word.partition("=")[0]} & flags]
