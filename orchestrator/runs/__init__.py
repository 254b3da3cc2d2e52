"""Single runs: carrying one out, its folder, and reading it back."""
