"""A whole string and its links in one compiled loop, for the many unlogged runs of a study."""
