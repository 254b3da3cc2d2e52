"""Reads users' files: one table reader, under both drives and delay logs."""
