"""The exported Python functions, such as `run`, `study` and `certify`, and their results."""
