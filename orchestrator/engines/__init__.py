"""The engines that carry a plan out, their clock, and the supervision of their processes."""
