"""The mathematics of string stability, free of scenarios and files.

docs/theory/proof.md derives it.
"""
