"""The errors that commands and functions raise. Their messages are written for the user."""

import errno
import os
import traceback
from pathlib import Path
from typing import Any

from nodes.system.resources import limit_on

OUT_OF_MEMORY = "memory ran out. Close other programs, or raise the limit (ulimit -v)."

_RESOURCE_ERRORS = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENFILE, errno.EIO}
"""Errors of the machine, such as a full disk, which no other input would avoid."""


class _Picklable(Exception):
    """An exception that can be sent to another process, whatever arguments its class takes."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.args), vars(self)


def _rebuild(kind: type[_Picklable], args: tuple[Any, ...]) -> _Picklable:
    return kind.__new__(kind, *args)


class InputError(_Picklable, ValueError):
    """A scenario, file or option cannot be used. The command's exit status is 2.

    The message names the cause and what to do about it.

    Examples:
        >>> try:
        ...     load_scenario("demo", {"platoon.headway": -1})
        ... except InputError as error:
        ...     print(error)
        platoon.headway: must be at least 0.01, and is -1.
    """


class RunError(_Picklable, RuntimeError):
    """Work started and could not finish. The command's exit status is 3.

    A process died or hung, the platoon diverged, or the machine ran out of something. What was
    done until then is in the folder, if there is one.

    Examples:
        >>> too_late = {"platoon.followers": 1, "platoon.actuator_delay": 5, "duration": 600}
        >>> try:
        ...     run(None, too_late, engine="inline", out="diverges")
        ... except RunError:
        ...     print(load_run("diverges").complete)
        False
    """


class CodeError(RunError):
    """Users' code ended a run, in `vehicle` at `time` seconds.

    `is_rig` is set if the fault lay with the device that runs the code, or with its serial line.
    """

    def __init__(
        self, message: str, vehicle: int = 0, time: float = 0.0, is_rig: bool = False
    ) -> None:
        super().__init__(message)
        self.vehicle, self.time, self.is_rig = vehicle, time, is_rig


class ScenarioKeyError(InputError):
    """One key of a scenario is at fault: `key` is its dotted name, and `problem` says how."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}{'' if self.problem.endswith('?') else '.'}"


def describe(error: OSError) -> str:
    """An operating system error as text, with its file and without its number."""
    cause = error.strerror or str(error)
    return f"{error.filename}: {cause}" if error.filename else cause


def explain(error: BaseException) -> InputError | RunError:
    """Any exception as an InputError or a RunError, so that no user is shown a traceback."""
    if isinstance(error, InputError | RunError):
        return error
    if _is_out_of_memory(error):
        return RunError(OUT_OF_MEMORY)
    if isinstance(error, OSError) and error.errno:
        kind = RunError if error.errno in _RESOURCE_ERRORS else InputError
        return kind(f"{describe(error)}.")
    return RunError(_describe_unexpected(error))


def _is_out_of_memory(error: BaseException | None) -> bool:
    """Whether this error, or one that caused it, says that memory ran out."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        error = error.__cause__ or error.__context__
    return False


def _describe_unexpected(error: BaseException) -> str:
    if os.environ.get("PLATOON_TRACEBACK"):
        traceback.print_exception(error)
    frames = traceback.extract_tb(error.__traceback__)
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    what = f"{type(error).__name__}: {str(error).strip():.300}{where}"
    # Libraries that cannot be mapped, or cannot start a thread, do not say that memory was short.
    if limit := limit_on("AS"):
        return f"memory may have run out, as ulimit -v allows {limit / 1e6:.0f} MB. {what}."
    if isinstance(error, ImportError):
        return f"a library does not load. Install it again. {what}."
    return f"a fault in platoon-cosim or a library. PLATOON_TRACEBACK=1 shows more. {what}."
