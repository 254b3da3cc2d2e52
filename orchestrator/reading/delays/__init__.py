"""From a table to a log of delays and losses."""
