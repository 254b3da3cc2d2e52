"""One car's motion: the plant, its limits, the power series that hold it, and its measures."""
