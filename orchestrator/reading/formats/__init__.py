"""From a file's bytes to rows of cells: one file for each format."""
