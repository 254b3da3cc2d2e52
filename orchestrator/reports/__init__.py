"""The report of a run or a study: one HTML file that needs no network."""
