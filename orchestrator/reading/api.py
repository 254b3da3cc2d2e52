"""Reads a drive or a latency log from Python, as `platoon trace` and `platoon delays` do."""

import os
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from orchestrator.errors import InputError
from orchestrator.reading.asking import Options
from orchestrator.reading.delays.delay_logs import DelayLog, read_delays
from orchestrator.reading.drives.traces import Trace, read_trace
from orchestrator.reading.options import DelayOptions, TraceOptions


def load_trace(path: str | os.PathLike[str], **options: Any) -> Trace:
    """Read a recorded drive, in any format that `platoon trace` reads.

    Args:
        path: The file. Its contents decide its format.
        **options: The reading keys of a scenario's `[leader]` table, such as `speed_column`,
            `time_column`, `unit`, `rate` (Hz), `where`, `sheet`, `start` and `end` (s).

    Returns:
        The repaired drive in SI units, with what was understood and assumed.

    Raises:
        InputError: The file cannot be read, or needs options, which the message names.

    Examples:
        >>> trace = load_trace("drive.csv", start=10, end=40)
        >>> float(trace.time[-1])
        30.0
    """
    return read_trace(checked_options(TraceOptions, {**options, "trace": _as_text(path)}))


def load_delays(path: str | os.PathLike[str], **options: Any) -> DelayLog:
    """Read a latency log, in any format that `platoon delays` reads.

    Args:
        path: The file: a table, the output of ping or fping, or a receiver's log or capture.
        **options: The reading keys of a scenario's `[link.delay]` table, such as `column`,
            `unit`, `where`, `round_trip`, `cutoff` (s) and `sent`, the sender's log or capture.

    Returns:
        Each packet's delay in seconds, NaN if it was lost, with what was understood and assumed.

    Raises:
        InputError: The file cannot be read, or needs options, which the message names.

    Examples:
        >>> load_delays("ping.txt", round_trip=True).summary["max"]
        0.395
    """
    return read_delays(checked_options(DelayOptions, {**options, "file": _as_text(path)}))


def _as_text(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, and got a {type(path).__name__}.")
    return os.path.expanduser(path)  # noqa: PTH111


def checked_options(kind: type[Options], given: dict[str, Any]) -> Options:
    """Validate options that were given in Python. An error names the wrong one."""
    for key in given.keys() - kind.model_fields.keys():
        close = get_close_matches(key, kind.model_fields, n=1, cutoff=0.55)
        hint = f"Did you mean {close[0]}?" if close else "docs/guide/recordings.md lists them."
        raise InputError(f"{key}: unknown option. {hint}")
    try:
        return kind.model_validate({key: _plain(value) for key, value in given.items()})
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]}: {problem['msg'].lower()}.") from None


def _plain(value: Any) -> Any:
    """Convert paths to text, and NumPy's numbers to Python's."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
