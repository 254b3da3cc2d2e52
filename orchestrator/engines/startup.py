"""Settings for a process that is ours alone: the command, or a fork server."""

import atexit
import gc
import os
import resource
import signal
import sys
from contextlib import suppress
from typing import NoReturn

OPEN_FILES = 10_240
"""Enough for the sockets of the most vehicles or workers. macOS allows no more."""


def tune_process() -> None:
    """Call this before importing NumPy."""
    fill_closed_streams()
    sys.stdout = sys.stdout or os.fdopen(1, "w", closefd=False)
    sys.stderr = sys.stderr or os.fdopen(2, "w", closefd=False)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if ignored, no child's status could be read
    # A BLAS thread pool is of no use here, slows the start, and must not exist at a fork.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # finding none takes 25 ms
    # Collections during imports find nothing, and later ones would unshare the children's pages.
    gc.set_threshold(200_000, 20, 20)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # also in a script's background job
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) is not signal.SIG_IGN:
            signal.signal(stop, signal.default_int_handler)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < OPEN_FILES:
        allowed = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    # Freeing one large block stops glibc from handing each window's memory back to the system.
    bytes(30 * 2**20)


def fill_closed_streams() -> None:
    """A closed stream's number would go to the next file opened, and our output into that file."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)


def exit_quickly(status: int) -> NoReturn:
    """End without unloading LLVM and Arrow, which would take a fifth of a short run."""
    atexit._run_exitfuncs()
    with suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)
