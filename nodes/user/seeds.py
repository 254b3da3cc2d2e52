"""Gives each vehicle's code random streams of its own, the same in every engine.

Vehicles that share a process take turns by the window, so the global generators are handed over
whenever a vehicle's turn begins and ends.
"""

import ctypes
import random
from functools import cache
from hashlib import blake2b

import numpy as np


def user_seed(seed: int, run: int, vehicle: int, role: str) -> int:
    """32 bits, which every generator accepts as its seed."""
    digest = blake2b(f"{role} {seed} {run} {vehicle}".encode(), digest_size=4).digest()
    return int.from_bytes(digest, "little")


class PythonStreams:
    """While this is entered, `random` and `np.random` draw from streams that `seed` began."""

    def __init__(self, seed: int) -> None:
        # Two Mersenne twisters, which must not run in step with each other or with Random(seed).
        self._python = random.Random(f"global {seed}").getstate()
        self._numpy = np.random.RandomState([seed, 1]).get_state()

    def __enter__(self) -> None:
        self._swap()

    def __exit__(self, *_: object) -> None:
        self._swap()

    def _swap(self) -> None:
        python, numpy = random.getstate(), np.random.get_state()
        random.setstate(self._python)
        np.random.set_state(self._numpy)
        self._python, self._numpy = python, numpy


class CStreams:
    """The same for the C library's `random` and `drand48`, and in glibc for `rand`."""

    def __init__(self, seed: int) -> None:
        self._table = ctypes.create_string_buffer(128)
        self._waiting = ctypes.addressof(self._table)
        _libc().setstate(_libc().initstate(seed, self._table, len(self._table)))
        self._words = b"\x0e\x33" + seed.to_bytes(4, "little")

    def __enter__(self) -> None:
        self._swap()

    def __exit__(self, *_: object) -> None:
        self._swap()

    def _swap(self) -> None:
        self._waiting = _libc().setstate(self._waiting)
        self._words = ctypes.string_at(_libc().seed48(self._words), len(self._words))


@cache
def _libc() -> ctypes.CDLL:
    libc = ctypes.CDLL(None)
    libc.initstate.argtypes = ctypes.c_uint, ctypes.c_void_p, ctypes.c_size_t
    libc.setstate.argtypes = libc.seed48.argtypes = (ctypes.c_void_p,)
    libc.initstate.restype = libc.setstate.restype = libc.seed48.restype = ctypes.c_void_p
    return libc
