"""Runs side by side: one instruction of the processor does the same step of LANES runs.

In compiled code, a record that came from `in_lanes` holds LANES records, and each of its fields
LANES numbers. Arithmetic and comparisons work on all at once, and round as they do on one. So a
function of the kernel serves one run or LANES of them, unless it branches on a run's own values.
For that it has `where`, `any_lane` and `all_lanes`, which take plain numbers too, and `&` and `|`.

Annotations speak of one lane. `nodes/machine` has the machine code.
"""

from typing import Any, TypeVar, cast

import numpy as np

from network.records import Structs
from network.units import Floats, Records

LANES = 8
ROW = 8 * LANES
"""The bytes that one field takes. They begin at a multiple of this, as a line of the cache does."""

Value = TypeVar("Value")


class NoLanesError(Exception):
    """A function that needs lanes cannot be compiled, so the runs must go one at a time."""


def where(condition: bool, if_true: Value, if_false: Value) -> Value:
    """One of two numbers, in each lane by itself."""
    return if_true if condition else if_false


def any_lane(condition: bool) -> bool:
    """Whether it holds in at least one lane."""
    return condition


def all_lanes(condition: bool) -> bool:
    """Whether it holds in every lane."""
    return condition


def scratch_like(series: Floats, length: int) -> Floats:
    """An unset array of a constant length, in lanes if `series` is. It lasts as its caller does."""
    return np.empty(length)


def in_lanes(memory: Structs[Value]) -> Structs[Value]:
    """The records in an array from `room_in_lanes`. An index may differ from lane to lane."""
    raise NotImplementedError("only compiled code has lanes")


def one_lane(records: Value, lane: int) -> Value:
    """A record in lanes, or an array of them, as one run sees it."""
    raise NotImplementedError("only compiled code has lanes")


def copy_where(condition: bool, source: Value, copy: Value) -> None:
    """Copy a whole record, in the lanes where the condition holds."""
    raise NotImplementedError("only compiled code has lanes")


def room_in_lanes(dtype: np.dtype[Any], length: int) -> Structs[Any]:
    """Memory for `in_lanes`, all zero. Each field of the type must begin a word of 8 bytes."""
    size = length * LANES * dtype.itemsize
    memory = np.zeros(size + ROW, np.uint8)
    return cast(Structs[Any], memory[-memory.ctypes.data % ROW :][:size].view(dtype))


def into_lanes(records: Structs[Value] | Records) -> Structs[Value]:
    """Memory for `in_lanes` that has these records in every lane."""
    plain = np.ascontiguousarray(records)
    memory = room_in_lanes(plain.dtype, len(plain))
    np.asarray(memory).view(np.int64).reshape(-1, LANES)[:] = plain.view(np.int64)[:, None]
    return memory


def out_of_lanes(memory: Structs[Any]) -> Records:
    """A copy as plain records, by lane and index."""
    words = np.asarray(memory).view(np.int64).reshape(-1, LANES)
    return np.ascontiguousarray(words.T).view(np.asarray(memory).dtype)
