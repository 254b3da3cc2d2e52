"""Sufficient conditions for expected string stability. docs/paper.md derives them."""
