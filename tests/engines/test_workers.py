"""What goes wrong in the API's new interpreter reaches the caller as one of our errors."""

import os
from functools import partial
from operator import truediv

import pytest

from orchestrator import InputError, RunError, load_trace
from orchestrator.engines.workers import call_fork_safe


def call(function, *arguments):
    """As a job that ignores its progress, and can be unpickled without this module."""
    return call_fork_safe(partial(next, map(function, *([argument] for argument in arguments))))


def test_errors_keep_their_kind_and_their_data(tmp_path):
    (drive := tmp_path / "drive.csv").write_text("a,b,c\n0,5,5\n1,6,7\n2,7,9\n")
    with pytest.raises(InputError) as here:
        load_trace(drive)
    with pytest.raises(type(here.value)) as there:
        call(load_trace, drive)
    assert (str(there.value), vars(there.value)) == (str(here.value), vars(here.value))
    with pytest.raises(RunError, match="ZeroDivisionError"):
        call(truediv, 1, 0)
    with pytest.raises(RunError, match="memory ran out"):
        call(bytes, 2**60)
    with pytest.raises(InputError, match="cannot be sent"):
        call_fork_safe(lambda _: 1)
    assert call(truediv, 1, 2) == 0.5
    with pytest.raises(RunError, match="exited unexpectedly with status 7"):
        call(os._exit, 7)
