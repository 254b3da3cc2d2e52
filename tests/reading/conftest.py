from pathlib import Path

import pytest

from orchestrator import load_scenario
from orchestrator.reading.delays.delay_logs import read_delays
from orchestrator.reading.drives.traces import read_trace


def saved(content):
    """The name says nothing: a file's kind is known by its contents."""
    if isinstance(content, Path):
        return content
    Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path("file")


@pytest.fixture
def trace():
    def read(content, **keys):
        return read_trace(load_scenario(None, {"leader": {"trace": saved(content), **keys}}).leader)

    return read


@pytest.fixture
def delays():
    def read(content, **keys):
        law = {"law": "measured", "file": saved(content), **keys}
        return read_delays(load_scenario(None, {"link.delay": law}).link.delay)

    return read
