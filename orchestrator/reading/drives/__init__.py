"""From a table to a recorded drive."""
