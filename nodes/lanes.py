"""Runs side by side: one vector instruction of the processor does the same step of LANES runs.

Each run has one lane of the vectors. In compiled code, a record from an `InLanes` array holds LANES
records, and each of its fields LANES numbers. Arithmetic works on all at once, and rounds as it
does on one. If a condition differs between lanes, both branches are taken, each for its own lanes.
So one function of the kernel serves one run or LANES of them.

The Python functions below serve one run. `nodes/machine/intrinsics.py` translates them for lanes.
"""

from typing import Any, TypeVar

import numpy as np

from network.units import Floats, Records

LANES = 8
ROW = 8 * LANES
"""The bytes of one field in all lanes. Fields are aligned to this, the size of a cache line."""

Value = TypeVar("Value")


class NoLanesError(Exception):
    """A function that needs lanes cannot be compiled, so the runs must go one at a time."""


def any_lane(condition: bool) -> bool:
    """Whether the condition holds in at least one lane."""
    return condition


def all_lanes(condition: bool) -> bool:
    """Whether the condition holds in every lane."""
    return condition


def least_of_lanes(number: int) -> int:
    """The least of the lanes' integers."""
    return number


def scratch_like(template: Any, length: int) -> Floats:
    """An uninitialised array of floats, in lanes if `template` is. `length` is a constant."""
    return np.empty(length)


def across_lanes(numbers: Value) -> Value:
    """View one run's array as vectors, each of LANES consecutive elements."""
    return numbers


def is_active(lane: int) -> bool:
    """Whether this lane takes the branch that the code is in."""
    return True


def one_lane(value: Value, lane: int) -> Value:
    """A number, a record or an array of records, as the run in this lane sees it."""
    return value


class InLanes(np.ndarray[Any, Any]):
    """Memory for an array of records in each lane. Its last axis only makes room for the lanes.

    The records are interleaved word by word, so Python must read them through `by_lane`.
    """


def for_runs(records: Any, width: int) -> Any:
    """A copy of an array of records for each of `width` runs, which is 1 or LANES.

    For lanes, each field of the type must begin a word of 8 bytes.
    """
    plain = np.array(records)
    if width == 1:
        return plain
    size = LANES * plain.nbytes
    memory = np.zeros(size + ROW, np.uint8)  # pages that are never written cost nothing
    memory = memory[-memory.ctypes.data % ROW :][:size]
    words = plain.view(np.int64).ravel()
    memory.view(np.int64).reshape(-1, LANES)[words != 0] = words[words != 0, None]
    return memory.view(plain.dtype).reshape(*plain.shape, LANES).view(InLanes)


def by_lane(memory: Any) -> Records:
    """A copy of what `for_runs` gave, as plain records with a first axis for the run."""
    plain = np.asarray(memory)
    if not isinstance(memory, InLanes):
        return plain[None].copy()
    words = np.ascontiguousarray(plain.view(np.int64).reshape(-1, LANES).T)
    return words.view(plain.dtype).reshape(LANES, *plain.shape[:-1])
