"""Settings for a process that is ours alone: the command, or a fork server."""

import gc
import os
import signal


def tune_process() -> None:
    """Call this before importing NumPy."""
    # A BLAS thread pool is of no use here, slows the start, and must not exist at a fork.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # Collections during imports find nothing, and later ones would unshare the children's pages.
    gc.set_threshold(200_000, 20, 20)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # also in a script's background job
    for stop in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(stop) is not signal.SIG_IGN:
            signal.signal(stop, signal.default_int_handler)
    # Freeing one large block stops glibc from handing each window's memory back to the system.
    bytes(30 * 2**20)
