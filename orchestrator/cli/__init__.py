"""The `platoon` command. Each command imports what it needs only once it is chosen."""

import sys
from typing import NoReturn

from nodes.system.native import override_c_exit
from nodes.system.processes import exit_quickly, set_up_process
from orchestrator.errors import InputError, explain

BAD_INPUT, RUN_FAILED, INTERRUPTED, PIPE_CLOSED = 2, 3, 130, 141


def main() -> NoReturn:
    """Run the command in `sys.argv`, and end the process with its status."""
    set_up_process()
    override_c_exit(RUN_FAILED)  # OpenBLAS calls exit(1) when memory is short
    exit_quickly(dispatch(sys.argv[1:]))


def dispatch(arguments: list[str]) -> int:
    """Carry out a command and return its status, which is 1 only for a verdict of no."""
    try:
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
