"""From rows of cells to named columns of numbers, times and units."""
