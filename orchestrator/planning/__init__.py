"""Turns a scenario into a plan: the constants and inputs that each process needs for a run."""
