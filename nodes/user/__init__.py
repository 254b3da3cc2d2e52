"""Users' trigger code. Each binding becomes a C function that the kernel calls at every tick."""
