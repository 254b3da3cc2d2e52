"""The mathematics of string stability, free of scenarios and files. docs/proof.md derives it."""
