"""Extracts each packet's delay or loss from a table, or from two logs of one link."""
