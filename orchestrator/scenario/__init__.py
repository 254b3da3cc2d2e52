"""Scenario files: their keys and defaults, and how they are read, overridden and saved."""
