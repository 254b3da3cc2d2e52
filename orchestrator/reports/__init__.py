"""The report of a result: one HTML file that needs no network, and its charts as files."""
