"""Finds the columns that are the components of one vector, such as `vx` and `vy`."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence

from orchestrator.reading.tables.names import ROLES, Name, word_set

_AXES = {
    **{axis: ("xyz", n) for n, axis in enumerate("xyz")},
    **dict.fromkeys(["n", "north", "northing"], ("compass", 0)),
    **dict.fromkeys(["e", "east", "easting"], ("compass", 1)),
}
_JOINED = re.compile(
    r"(v|vel|velocity|speed|pos|position|p|t)([xyzne])|([xyz])(vel|velocity|speed|pos)"
)
_OF_A_PLACE = word_set(
    "pos position pose location loc local global world map utm enu ned center centre coord "
    "coordinate translation transform point field vehicle ego car gps t p m km ft meters"
)


def velocities(names: Sequence[Name]) -> list[list[int]]:
    """The columns of each velocity that has at least its two horizontal components."""

    def is_velocity(stem: Name) -> bool:
        is_twist = "linear" in stem.words and not stem.suggests("acceleration")
        is_named = ROLES["speed"][0] & set(stem.words) or "v" in stem.words
        return bool(is_twist or is_named) and not stem.is_of_something_else

    return _vectors(names, is_velocity)


def places(names: Sequence[Name]) -> list[list[int]]:
    """The columns of each position in a plane or in space."""
    return _vectors(names, lambda stem: set(stem.words) <= _OF_A_PLACE)


def _vectors(names: Sequence[Name], is_wanted: Callable[[Name], bool]) -> list[list[int]]:
    found: dict[tuple[str, str], dict[int, int]] = defaultdict(dict)
    for k, name in enumerate(names):
        words = [part for word in name.words for part in _parted(word)]
        if len(axes := [word for word in words if word in _AXES]) == 1:
            frame, place = _AXES[axes[0]]
            found[" ".join(word for word in words if word not in _AXES), frame][place] = k
    return [
        [columns[place] for place in sorted(columns)]
        for (stem, _), columns in found.items()
        if columns.keys() >= {0, 1} and is_wanted(Name(stem))
    ]


def _parted(word: str) -> list[str]:
    joined = _JOINED.fullmatch(word)
    return [part for part in joined.groups() if part] if joined else [word]
