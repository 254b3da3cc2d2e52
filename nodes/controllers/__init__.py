"""How a follower drives: one file for each law, with its equation at the top."""
