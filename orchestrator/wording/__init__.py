"""Puts results into words and tables, the same for the terminal, the report and the notebook.

Its functions take results as data: the contents of summary.json and study.json.
"""
