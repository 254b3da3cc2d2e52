"""Everything that differs between operating systems. It imports nothing else of ours."""
