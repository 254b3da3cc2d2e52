"""What goes wrong in the fresh interpreter reaches the caller as one of our errors."""

import os
from contextlib import closing
from functools import partial
from operator import truediv

import pytest

from orchestrator import InputError, RunError, load_trace
from orchestrator.engines.forkserver import ForkServer


def ignoring_progress(function, *arguments):
    """A job that can be unpickled where this module cannot be imported."""
    return partial(next, map(function, *([argument] for argument in arguments)))


def test_a_server_outlives_failed_jobs_and_errors_keep_their_data(tmp_path):
    (drive := tmp_path / "drive.csv").write_text("a,b,c\n0,5,5\n1,6,7\n2,7,9\n")
    with pytest.raises(InputError) as here:
        load_trace(drive)
    with closing(ForkServer()) as server:
        with pytest.raises(type(here.value)) as there:
            server.call(ignoring_progress(load_trace, drive))
        assert (str(there.value), vars(there.value)) == (str(here.value), vars(here.value))
        with pytest.raises(RunError, match="ZeroDivisionError"):
            server.call(ignoring_progress(truediv, 1, 0))
        with pytest.raises(RunError, match="memory ran out"):
            server.call(ignoring_progress(bytes, 2**60))
        with pytest.raises(InputError, match="cannot be sent"):
            server.call(lambda _: 1)
        assert server.call(ignoring_progress(truediv, 1, 2)) == 0.5
        with pytest.raises(RunError, match="exited unasked with status 7"):
            server.call(ignoring_progress(os._exit, 7))
