"""The `platoon` command. Each command imports what it needs only once it is chosen."""

import atexit
import io
import os
import sys
from contextlib import suppress
from typing import NoReturn

from orchestrator.engines.startup import tune_process
from orchestrator.errors import InputError, RunError, describe

BAD_INPUT, RUN_FAILED, INTERRUPTED = 2, 3, 130


def main() -> NoReturn:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # γ, on a terminal without it
    status = _dispatch()
    # Unloading Numba and Arrow would take a fifth of a short run.
    atexit._run_exitfuncs()
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)


def _dispatch() -> int:
    try:
        from orchestrator.cli.app import app

        app(prog_name="platoon")
    except SystemExit as stop:
        return int(stop.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except RunError as error:
        return _fail(str(error), RUN_FAILED)
    except OSError as error:
        return _fail(f"{describe(error)}.", BAD_INPUT)
    return 0


def _fail(message: str, status: int) -> int:
    from orchestrator.cli.terminal import printable

    print(f"Error: {printable(message)}", file=sys.stderr)
    return status
