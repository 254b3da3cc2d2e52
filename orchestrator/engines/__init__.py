"""The ways to carry a plan out, and the care of the processes that they start."""
