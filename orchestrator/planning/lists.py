"""Shortens the lists of names that the planner's notes and errors print."""

from collections.abc import Sequence

MOST_NAMED = 12


def abridged_list(items: Sequence[object]) -> str:
    """The items with commas between them, and an ellipsis for those after the first MOST_NAMED."""
    return ", ".join(map(str, items[:MOST_NAMED])) + (", …" if len(items) > MOST_NAMED else "")
