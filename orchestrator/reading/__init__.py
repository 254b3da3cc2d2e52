"""Reads users' files. From the ground up:

options, context, text   how to read a file, what was understood, bytes to text
tables/                  cells, names, numbers and time stamps, whatever they came from
formats/                 one file a format: bytes to a table
drives/, delays/         what a table's columns mean
asking, pinning          questions for the user, and choices that a saved scenario keeps
api                      `load_trace` and `load_delays`
"""
