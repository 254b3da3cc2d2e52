"""Turns rows of cells into named columns of numbers, times and units."""
