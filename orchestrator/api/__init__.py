"""The Python interface: `run`, `study` and `report`, and results that show themselves."""
