"""Objects in a script or a notebook, written as the files that a scenario can name."""
