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


@pytest.fixture
def trace():
    return lambda content, **options: load_trace(saved(content), **options)


@pytest.fixture
def delays():
    return lambda content, **options: load_delays(saved(content), **options)


@pytest.fixture
def parsed_in_process(monkeypatch):
    """Sound files need no process of their own, which takes far longer than reading them."""
    monkeypatch.setattr(isolation, "_ask_child", isolation.answer)
