"""Reads users' files. From the ground up:

options, text, source    how to read a file, bytes to text, and one reading of one file
tables/                  cells, names, numbers and time stamps, whatever they came from
formats/                 from bytes to a table
drives/, delays/         what a table's columns mean
asking, pinning          questions for the user, and choices that a saved scenario keeps
api                      `load_trace` and `load_delays`
"""
