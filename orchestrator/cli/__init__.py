"""The `platoon` command. Each command imports what it needs only once it is chosen."""

import ctypes
import io
import os
import sys
from contextlib import suppress
from typing import NoReturn

from orchestrator.engines.startup import exit_quickly, tune_process
from orchestrator.errors import InputError, explain

VERDICT_IS_NO, BAD_INPUT, RUN_FAILED, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141


def main() -> NoReturn:
    """Run the command in `sys.argv`, and end the process with its status."""
    tune_process()
    _fail_if_a_library_exits()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # γ, on a terminal without it
    exit_quickly(dispatch(sys.argv[1:], owns_process=True))


def dispatch(arguments: list[str], owns_process: bool = False) -> int:
    """Carry out a command and return its status, which is 1 only for a verdict of no."""
    try:
        if owns_process and arguments[:1] == ["run"]:
            from orchestrator.engines.nursery import open_nursery

            open_nursery()
        status = _invoke(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return PIPE_CLOSED
    except BaseException as error:
        from orchestrator.cli.terminal import note

        failure = explain(error)
        note(f"Error: {failure}")
        return BAD_INPUT if isinstance(failure, InputError) else RUN_FAILED
    return status


def _invoke(arguments: list[str]) -> int:
    from typer import Exit

    from orchestrator.cli.app import app_for

    try:
        app_for(arguments)(arguments, prog_name="platoon", obj=arguments)
    except SystemExit as stop:
        # Typer and Rich also exit with 1, for a closed pipe among other things.
        cause = stop.__context__
        if isinstance(cause, Exit) or stop.code in (None, 0, BAD_INPUT):
            return int(stop.code or 0)
        raise cause or stop from None
    return 0


def _fail_if_a_library_exits() -> None:
    """OpenBLAS calls exit(1) when memory is short. We never call C's exit ourselves."""
    command = os.getpid()

    @ctypes.CFUNCTYPE(None, ctypes.c_void_p)  # type: ignore[untyped-decorator]
    def fail(_: object) -> None:
        if os.getpid() == command:
            os._exit(RUN_FAILED)

    _C_CALLBACKS.append(fail)
    with suppress(AttributeError):
        ctypes.CDLL(None)["__cxa_atexit"](fail, None, None)


_C_CALLBACKS: list[object] = []
"""Kept alive for as long as C may call them."""
