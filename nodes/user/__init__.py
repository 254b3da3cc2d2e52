"""Users' triggers and controllers. Each becomes a C function that the kernel calls."""
