"""Turns [link.radio] into each link's delays and losses."""
