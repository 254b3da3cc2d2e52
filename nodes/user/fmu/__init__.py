"""Triggers and controllers that are co-simulation FMUs, of FMI 2 or 3."""
