"""Saves Python objects that are given as overrides to files, which a scenario can then name."""
