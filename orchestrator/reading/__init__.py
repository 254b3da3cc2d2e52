"""Reads users' recorded drives and latency logs. Each layer uses those listed above it:

options, text, source    the reading options, decoding, and the state of one attempt to read
tables/                  columns, names, numbers and time stamps, whatever their format
formats/                 a reader for each file format, which gives a table
asking, pinning          questions for the user, and the choices that a saved scenario keeps
drives/, delays/         a table's columns interpreted as a drive, or as delays and losses
api                      `load_trace` and `load_delays`
"""
