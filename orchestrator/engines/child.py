"""The first and last things that a forked child does."""

import ctypes
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import numpy as np

from nodes import heartbeat
from nodes.plan import NodeError
from orchestrator.errors import RunError, describe, explain

STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}

_PR_SET_PDEATHSIG, _PR_SET_NAME = 1, 15


def fork(
    title: str, work: Callable[[], None], shared_heartbeat: np.void, parent: int | None
) -> int:
    """Start a child that does `work`, and dies with `parent` if that is given. Returns its pid."""
    sys.stdout.flush()
    sys.stderr.flush()
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        return os.fork() or _live(title, work, shared_heartbeat, parent)
    except OSError as error:
        raise RunError(f"cannot start {title}: {describe(error)}.") from None
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _live(
    title: str, work: Callable[[], None], shared_heartbeat: np.void, parent: int | None
) -> NoReturn:
    """Do `work` and exit, leaving any failure's reason in the heartbeat."""
    status = 1
    try:
        heartbeat.own = shared_heartbeat
        if parent:
            die_with(parent, title)
        # Ctrl-C reaches every process on the terminal. The parent alone acts on it.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
            signal.signal(signal.SIGHUP, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
        _redirect_streams()
        work()
        status = 0
    except (NodeError, RunError) as error:
        shared_heartbeat["last_words"] = str(error).encode(errors="backslashreplace")
    except BaseException as error:
        words = f"{title} failed: {explain(error)}"
        shared_heartbeat["last_words"] = words.encode(errors="backslashreplace")
    finally:
        with suppress(BaseException):
            sys.stderr.flush()
            ctypes.CDLL(None).fflush(None)
        os._exit(status)


def die_with(parent: int, title: str) -> None:
    """End when the parent does, however it does."""
    if sys.platform == "linux":
        libc = ctypes.CDLL(None)
        libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        libc.prctl(_PR_SET_NAME, title.encode())
    else:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)


def _watch(parent: int) -> NoReturn:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _redirect_streams() -> None:
    """Standard output belongs to the result, so what user code prints goes to standard error."""
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1, errors="replace", closefd=False)
