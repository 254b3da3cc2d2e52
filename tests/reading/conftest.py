from pathlib import Path

import pytest

from orchestrator.reading.api import load_delays, load_trace
from orchestrator.reading.formats.shared import isolation


def saved(content):
    """The name says nothing: a file's kind is known by its contents."""
    if isinstance(content, Path):
        return content
    Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path("file")


def read_twice(load, content, options):
    """Every file that a test reads must also give the same bits by its pin, at the first try."""
    path = saved(content)
    found = load(path, **options)
    if path.stat().st_size < 200_000:
        by_choices = load(path, **options | found.pin.choices | {"trust": True})
        assert by_choices.pin.checksum == found.pin.checksum
    return found


@pytest.fixture
def trace():
    return lambda content, **options: read_twice(load_trace, content, options)


@pytest.fixture
def delays():
    return lambda content, **options: read_twice(load_delays, content, options)


@pytest.fixture
def parsed_in_process(monkeypatch):
    """Sound files need no process of their own, which takes far longer than reading them."""
    monkeypatch.setattr(isolation, "_ask_child", isolation.answer)
