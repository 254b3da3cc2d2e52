"""Extracts a recorded drive from a table: its signal, its time axis, repairs and checks."""
