"""Moved to `orchestrator.reading.text`."""

from orchestrator.reading.text import read_text

__all__ = ["read_text"]
