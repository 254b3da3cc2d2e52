"""The kernel as machine code: compiling it once, keeping it on disk, and loading it quickly."""
